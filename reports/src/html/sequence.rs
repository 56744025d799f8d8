//! The messages around an anomaly as a sequence diagram: a line for each party, a row for each message.

use std::path::Path;

use qcjepsen_checker::{Anomaly, History};

use super::scenes::{Message, Messages, Scene, gather, scenes_of};
use crate::operations::client;
use crate::words::{distinct, duration, moment, seconds, shown};

/// The log has the whole body.
const LABEL_CHARACTERS: usize = 96;
const NAME_CHARACTERS: usize = 12;
// In pixels.
const FIRST_PARTY: usize = 110;
const PARTY_PITCH: usize = 96;
const LABEL_WIDTH: usize = 760;
const LABEL_INDENT: usize = 8;
const ARROW_BELOW_LABEL: usize = 6;
const ROW_PITCH: usize = 30;
/// They hold the names of the parties.
const HEAD_ROWS: usize = 2;

pub(super) struct Sequence {
    /// Each as the place of its line, its name here, and its name in the log.
    pub parties: Vec<(usize, String, String)>,
    pub rows: Vec<Row>,
    pub width: usize,
    pub height: usize,
}

/// A message, or the heading of an operation.
pub(super) struct Row {
    pub y: usize,
    pub time: String,
    pub label: String,
    pub label_x: usize,
    /// An SVG path.
    pub arrow: Option<String>,
    pub is_lost: bool,
}

enum Line<'a> {
    Heading(&'a str),
    Message(&'a Message),
}

impl Sequence {
    /// One for each anomaly that has messages around it, from a single pass over the log.
    pub fn of_each(anomalies: &[&Anomaly], history: &History, log: &Path) -> Vec<Option<Self>> {
        let mut scenes: Vec<_> = anomalies.iter().map(|it| scenes_of(it, history)).collect();
        let messages = gather(&mut scenes.iter_mut().flatten().collect::<Vec<_>>(), log);
        scenes.iter().map(|scenes| Self::draw(scenes, &messages, history)).collect()
    }

    fn draw(scenes: &[Scene], messages: &Messages, history: &History) -> Option<Self> {
        let ids = distinct(scenes.iter().flat_map(|scene| scene.ids.iter().copied()));
        let drawn: Vec<&Message> = ids.iter().map(|id| &messages.by_id[id]).collect();
        let mut names = distinct(drawn.iter().flat_map(|it| [&it.from, &it.to]));
        names.sort_by_key(|name| (name.chars().next(), name.len(), *name));
        let last_x = FIRST_PARTY + names.len().checked_sub(1)? * PARTY_PITCH;
        let x = |name: &String| {
            FIRST_PARTY + names.iter().position(|it| *it == name).unwrap_or(0) * PARTY_PITCH
        };

        let headings = scenes.iter().map(|scene| (scene.start, Line::Heading(scene.step)));
        let mut entries: Vec<_> =
            headings.chain(drawn.iter().map(|it| (it.time, Line::Message(it)))).collect();
        entries.sort_by_key(|(time, _)| *time);
        let row = |(number, (time, entry)): (usize, (i64, Line))| {
            let (y, time) = (number * ROW_PITCH, moment(time));
            match entry {
                Line::Message(message) => {
                    let (from, to) = (x(&message.from), x(&message.to));
                    let fate = match (message.arrival, message.loss) {
                        (Some(at), _) => duration(seconds(at.saturating_sub(message.time))),
                        (None, Some(loss)) => format!("dropped: {}", loss.in_words()),
                        _ if messages.is_cut_short => "fate unknown".into(),
                        _ => "never arrived".into(),
                    };
                    let label = format!("{} ({fate})", shown(&message.body, LABEL_CHARACTERS));
                    let is_lost = message.arrival.is_none()
                        && (message.loss.is_some() || !messages.is_cut_short);
                    let arrow = Some(arrow(from, to, y + ARROW_BELOW_LABEL));
                    Row { y, time, label, label_x: from.min(to) + LABEL_INDENT, arrow, is_lost }
                }
                Line::Heading(step) => {
                    let label = shown(step, LABEL_CHARACTERS);
                    Row {
                        y,
                        time,
                        label,
                        label_x: FIRST_PARTY + LABEL_INDENT,
                        arrow: None,
                        is_lost: false,
                    }
                }
            }
        };
        let rows: Vec<_> = (HEAD_ROWS..).zip(entries).map(row).collect();
        let rightmost_label = rows.iter().map(|row| row.label_x).max()?;
        let party = |name: &&String| {
            let client = messages.operation_of(name, history).map(|it| client(history, it));
            let [here, in_the_log] =
                [client.as_ref().unwrap_or(name), name].map(|it| shown(it, NAME_CHARACTERS));
            (x(name), here, in_the_log)
        };
        Some(Self {
            parties: names.iter().map(party).collect(),
            width: (last_x + PARTY_PITCH).max(rightmost_label + LABEL_WIDTH),
            height: (rows.len() + HEAD_ROWS) * ROW_PITCH,
            rows,
        })
    }
}

fn arrow(from: usize, to: usize, y: usize) -> String {
    match from.cmp(&to) {
        std::cmp::Ordering::Less => format!("M{from} {y}H{to}m-7 -4l7 4l-7 4"),
        std::cmp::Ordering::Greater => format!("M{from} {y}H{to}m7 -4l-7 4l7 4"),
        std::cmp::Ordering::Equal => format!("M{from} {}h24v7h-24m7 -4l-7 4l7 4", y - 2),
    }
}

#[cfg(test)]
mod tests {
    use qcjepsen_checker::{Event, EventType};

    use super::*;
    use crate::html::scenes::MESSAGES_PER_OPERATION;
    use crate::samples::{MARKUP, MS, report, run, stale_read};
    use crate::{MESSAGE_LOG, MessageEvent, MessageLoss, html};

    #[test]
    fn a_connection_is_named_after_the_client_whose_operations_it_carried() {
        use EventType::{Invoke, Ok};
        // Both clients are waiting when each connection sends its first request.
        let events = [
            (2, Invoke, 10),
            (5, Invoke, 11),
            (2, Ok, 20),
            (5, Ok, 21),
            (2, Invoke, 30),
            (2, Ok, 35),
            (5, Invoke, 40),
            (5, Ok, 45),
        ];
        let events = events.map(|(process, event_type, ms)| {
            let mut event = Event::new(process, event_type, "read", 1);
            (event.time, event.node) = (Some(ms * MS), Some("n0".into()));
            event
        });
        let history = History::from_events(events).unwrap();
        let log = tempfile::NamedTempFile::new().unwrap();
        let requests = [("c3", 12), ("c1", 13), ("c3", 31), ("c1", 41)].into_iter().enumerate();
        let lines = requests.map(|(id, (from, ms))| {
            let sent = serde_json::json!({"id": id, "time": ms * MS, "from": from, "to": "n0", "client": true, "body": ""});
            format!("{{\"sent\":{sent}}}\n")
        });
        std::fs::write(log.path(), String::from_iter(lines)).unwrap();

        let sequence = Sequence::of_each(&[&stale_read()], &history, log.path()).remove(0).unwrap();
        let names = Vec::from_iter(sequence.parties.iter().map(|(_, here, logged)| [here, logged]));
        assert_eq!(names, [["client 5", "c1"], ["client 2", "c3"], ["n0", "n0"]]);
    }

    #[test]
    fn a_flood_is_drawn_in_part_with_its_losses_and_as_text() {
        let events = [(0, 100), (1, 101), (0, 5000), (1, 5001)].map(|(phase, ms)| {
            let mut event = Event::new(0, [EventType::Invoke, EventType::Ok][phase], "read", 1);
            event.time = Some(ms * MS);
            event.node = Some("n0".into());
            event
        });
        let history = History::from_events(events).unwrap();
        let mut log = String::new();
        for id in 0..6000 {
            let (time, from) = (id as i64 * MS, ["n0", "elsewhere"][id as usize % 2].into());
            let sent = MessageEvent::Sent {
                id,
                time,
                from,
                to: "n1".into(),
                client: false,
                body: MARKUP.into(),
            };
            let arrived = match id {
                102 => None,
                104 => Some(MessageEvent::Dropped { id, time, cause: MessageLoss::Partition }),
                _ => Some(MessageEvent::Arrived { id, time }),
            };
            for event in [sent].into_iter().chain(arrived) {
                log += &(serde_json::to_string(&event).unwrap() + "\n");
            }
        }
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(MESSAGE_LOG), log).unwrap();

        let report = report(&history, vec![stale_read()], Some(run(vec![])));
        let page = html::page(&report, &history, folder.path());
        assert_eq!(page.matches("onerror").count(), 2 * MESSAGES_PER_OPERATION);
        assert_eq!(page.matches("(dropped: partition)").count(), 1);
        assert_eq!(page.matches("(never arrived)").count(), 1);
        assert!(!page.contains("<img") && !page.contains("elsewhere"));
    }
}
