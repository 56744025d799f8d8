use qcjepsen_checker::EventType::Ok;

use super::*;
use crate::samples::{MS, fault, history, logs, report, run, stale_read};

/// A write at 1 s is lost by a rollback at 5 s, which a read shows at 19 s. All along r1 floods its log.
fn lost_write(query: TimelineQuery) -> String {
    let history = history([("write", Ok, 1000, 1001), ("read", Ok, 19_000, 19_001)]);
    let flood = (0..20_000).map(|ms| (ms, format!("served request {ms}")));
    let old = vec![(10, "starting".into()), (5000, "Transition to ROLLBACK \x1b[2J".into())];
    let folder = logs([
        ("r1.log", flood.collect()),
        ("r2.log.rare", old),
        ("r2.log", vec![(19_500, "qcjepsen: ready".into())]),
        ("operator.log", vec![(3000, "qcjepsen: snapshot on r2: begins".into())]),
    ]);
    let mut fault = fault(900, 4000);
    fault.evidence.insert("new_leader".into(), "r1".into());
    let mut run = run(vec![fault]);
    run.leader_changes.push(crate::LeaderChange::new(4000 * MS, vec!["r1".into()]));
    let report = report(&history, vec![stale_read()], Some(run));
    terminal_timeline(&report, &history, folder.path(), &query)
}

#[test]
fn a_rare_line_long_before_the_read_outranks_a_flood_beside_it() {
    assert_eq!(
        lost_write(TimelineQuery { limit: Some(8), ..TimelineQuery::default() }),
        "\
stale read on key 7
  That cannot be.

      0.010000  r2  log       starting
      0.900000  r2  fault     kill-one: r2 was down, until 4.000 s
                                new leader: r1
 1▸   1.000000      op        client 0: key 7: write 1, ok, after 1.00 ms
      3.000000  r2  action    snapshot on r2: begins
      4.000000  r1  leader    by now the lead is with r1
      4.000000  r2  heal      kill-one of 0.900 s: done at 4.000 s
      5.000000  r2  log       Transition to ROLLBACK \\u{1b}[2J
 2▸  19.000000      op        client 0: key 7: read → 1, ok, after 1.00 ms

8 of 20,009 entries: the nearest to the incident and rarest. \
--limit and --all show more; --node, --text, --from and --to filter.
Of the old lines of r2, the rare ones and a sample of the others are left.
"
    );
}

#[test]
fn filters_by_node_text_and_time_all_apply() {
    let all = TimelineQuery::default;
    for (query, count) in [
        (TimelineQuery { nodes: vec!["r2".into()], ..all() }, "6 entries."),
        (TimelineQuery { text: Some("RollBack".into()), ..all() }, "1 entry."),
        (
            TimelineQuery { text: Some("rollback".into()), nodes: vec!["r1".into()], ..all() },
            "0 entries.",
        ),
        (TimelineQuery { from: Some(4999 * MS), to: Some(5001 * MS), ..all() }, "4 entries."),
    ] {
        let text = lost_write(query);
        assert!(text.lines().any(|line| line == count), "{count}\n{text}");
    }
}
