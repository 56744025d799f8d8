//! Names a cycle as Adya and Elle do, and tells it edge by edge.

use super::with_cast;
use crate::meter::{Meter, Stop};
use crate::transactions::analysis::{Analysis, Answer};
use crate::transactions::dependencies::{Edge, Link};
use crate::transactions::graph::is_kept;
use crate::transactions::level::{Isolation, Level};
use crate::transactions::log::{Datatype, Log, NONE, Txn};
use crate::transactions::versions::INITIAL;
use crate::{Anomaly, History, Outcome, Value};

/// By shape, and then by the order that the cycle needs: none, a client's, real time.
pub(in crate::transactions) const CYCLE_KINDS: [[&str; 3]; 5] = [
    ["G0", "G0-process", "G0-realtime"],
    ["G1c", "G1c-process", "G1c-realtime"],
    ["G-single", "G-single-process", "G-single-realtime"],
    ["G-nonadjacent", "G-nonadjacent-process", "G-nonadjacent-realtime"],
    ["G2-item", "G2-item-process", "G2-item-realtime"],
];

/// The transactions beside the cycle, which show the order of its writes.
const MOST_WITNESSES_TOLD: usize = 6;

const GLOSSES: [&str; 5] = [
    "writes in a circle",
    "information flows in a circle",
    "a transaction missed a write that came before it",
    "transactions saw writes in different orders",
    "transactions missed each other's writes",
];

/// Explains a small `part` of the `whole` history, in which a cycle breaks the level.
pub(in crate::transactions) fn cycle(
    whole: &History,
    part: &Analysis,
    level: Level,
    meter: &mut Meter,
) -> Result<Anomaly, Stop> {
    let log = &part.log;
    let mut assumed = Vec::new();
    let mut graph = part.graph(&assumed, level, meter)?;
    if !graph.has_cycle() {
        assumed = likeliest_edges(part, level, meter)?;
        graph = part.graph(&assumed, level, meter)?;
    }
    let mut cycle = graph.shortest_cycle(meter)?;
    let first = (0..cycle.len()).min_by_key(|&place| cycle[place]).unwrap_or(0);
    cycle.rotate_left(first);
    let hops = cycle.iter().zip(cycle.iter().cycle().skip(1));
    let edges: Vec<_> = hops.map(|(&from, &to)| reason(part, &assumed, level, from, to)).collect();

    let (shape, order) = classify(&edges);
    // An assumed order of writes may rest on the clients' order or on real time, unseen.
    let order = if assumed.is_empty() { order } else { level.ordering as usize };
    let kind = CYCLE_KINDS[shape][order];
    let conclusion = format!("So T1 comes before itself, which {} forbids.", level.name());
    let title = format!("{kind}: {}", GLOSSES[shape]);
    let witnesses = (0..log.txn_count() as Txn).filter(|txn| !cycle.contains(txn));
    let cast = cycle.iter().copied().chain(witnesses.take(MOST_WITNESSES_TOLD));
    let cast: Vec<_> = cast.map(|txn| log.operation(txn)).collect();
    let mut anomaly = with_cast(Anomaly::named(kind, Value::Null, title, conclusion), whole, &cast);
    for (place, edge) in edges.iter().enumerate() {
        let names = [place + 1, (place + 1) % edges.len() + 1].map(|number| format!("T{number}"));
        let (label, sentence) = tell(log, edge, &names);
        let [from, to] = [edge.from, edge.to].map(|txn| log.operation(txn).invoke_event());
        anomaly = anomaly
            .with_step(format!("{} before {}: {sentence}", names[0], names[1]), [])
            .with_arrow(from, to, label);
    }
    if !assumed.is_empty() {
        let basis = ["what was read", "each client's own order", "real time"][order];
        anomaly = anomaly.with_note(format!(
            "No read shows the order of these writes. This one fits {basis}, and every other \
             gives a cycle too."
        ));
    }
    Ok(anomaly)
}

/// The edges of an order of the writes that the next weaker isolation allows, so that the cycle is
/// named for what the system cannot have avoided.
fn likeliest_edges(part: &Analysis, level: Level, meter: &mut Meter) -> Result<Vec<Edge>, Stop> {
    let log = &part.log;
    let mut rank = Vec::new();
    for isolation in [Isolation::Snapshot, Isolation::Committed] {
        if rank.is_empty()
            && isolation < level.isolation
            && let Answer::Holds(position) = part.decide(Level { isolation, ..level }, meter)?
        {
            rank = position;
        }
    }
    let mut is_member = vec![false; log.txn_count()];
    part.dependencies(level).members.iter().for_each(|&txn| is_member[txn as usize] = true);
    let rank = |txn: Txn| rank.get(txn as usize).copied();
    let mut edges = Vec::new();
    for key in log.keys() {
        let writes = log.accesses.of(key).iter().filter(|access| access.is_write);
        let mut writers: Vec<_> =
            writes.map(|it| it.txn).filter(|&it| is_member[it as usize]).collect();
        writers.dedup();
        writers.sort_by_key(|&txn| rank(txn));
        let overwrite =
            |pair: &[Txn]| Edge { from: pair[0], to: pair[1], key, link: Link::WriteWrite };
        edges.extend(writers.windows(2).map(overwrite));
        for read in log.accesses.range(key) {
            let from = log.access(read).txn;
            let seen = match part.versions.source[read as usize] {
                NONE => continue,
                INITIAL => None,
                write if log.access(write).txn == from => continue,
                write => rank(log.access(write).txn),
            };
            let next = writers.get(writers.partition_point(|&writer| rank(writer) <= seen));
            let next = next.filter(|&&to| to != from);
            edges.extend(next.map(|&to| Edge { from, to, key, link: Link::ReadWrite }));
        }
    }
    Ok(edges)
}

/// The best reason why one transaction comes before another.
fn reason(part: &Analysis, assumed: &[Edge], level: Level, from: Txn, to: Txn) -> Edge {
    let log = &part.log;
    let observed = &part.dependencies(level).observed;
    let is_hub = |node: u32| node as usize >= log.txn_count();
    let leads_there = |edge: &&Edge| {
        edge.from == from
            && (edge.to == to
                || (is_hub(edge.to) && observed.iter().any(|it| (it.from, it.to) == (edge.to, to))))
    };
    let (earlier, later) = (log.operation(from), log.operation(to));
    let has_ended =
        earlier.outcome() == Outcome::Ok && earlier.complete_event() < Some(later.invoke_event());
    let by_time = if earlier.process() == later.process() { Link::Process } else { Link::Realtime };
    let by_time = Edge { from, to, key: NONE, link: by_time };
    let best = |edges: &[Edge], by_time: Option<Edge>| {
        let reasons = edges.iter().filter(leads_there).map(|&edge| Edge { to, ..edge });
        reasons.chain(by_time).filter(|edge| is_kept(edge.link, level)).min_by_key(|edge| edge.link)
    };
    let reasons = [best(observed, has_ended.then_some(by_time)), best(assumed, None)];
    let reasons = reasons.into_iter().flatten();
    reasons.min_by_key(|edge| edge.link == Link::ReadWrite).unwrap_or(by_time)
}

/// The two places in [`CYCLE_KINDS`].
fn classify(edges: &[Edge]) -> (usize, usize) {
    let count = |link| edges.iter().filter(|edge| edge.link == link).count();
    let mut pairs = edges.iter().zip(edges.iter().cycle().skip(1));
    let shape = match count(Link::ReadWrite) {
        0 => count(Link::WriteRead).min(1),
        1 => 2,
        _ if pairs.any(|(one, next)| [one.link, next.link] == [Link::ReadWrite; 2]) => 4,
        _ => 3,
    };
    (shape, if count(Link::Realtime) > 0 { 2 } else { count(Link::Process).min(1) })
}

/// A label for the arrow, and a sentence.
fn tell(log: &Log, edge: &Edge, [from, to]: &[String; 2]) -> (String, String) {
    if edge.key == NONE {
        return match edge.link {
            Link::Process => ("process".into(), format!("one client ran {from} and then {to}")),
            _ => ("realtime".into(), format!("{from} was done when {to} began")),
        };
    }
    let key = log.key_name(edge.key).brief();
    let written = |txn| {
        let writes = log.accesses.of(edge.key).iter().filter(|it| it.is_write && it.txn == txn);
        writes.map(|write| write.value.brief()).collect::<Vec<_>>().join(" and ")
    };
    let (old, new) = (written(edge.from), written(edge.to));
    let (label, sentence) = match (edge.link, log.datatype) {
        (Link::WriteWrite, Datatype::Lists) => {
            ("ww", format!("in key {key}, {to} appended {new} after {from}'s {old}"))
        }
        (Link::WriteWrite, _) => ("ww", format!("in key {key}, {to} overwrote {from}'s {old}")),
        (Link::WriteRead, _) => ("wr", format!("{to} read what {from} wrote to key {key}")),
        _ => ("rw", format!("{from} read key {key} as it was before {to} wrote {new}")),
    };
    (format!("{label} on key {key}"), sentence)
}
