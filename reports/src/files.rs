//! Writes a report to a folder, each file whole or not at all.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::Path;

use qcjepsen_checker::History;
use qcjepsen_support::{at_path, write_json, write_whole};

use crate::{Report, html, hunt};

/// Writes `report.json`, `report.html` and, when invalid, `counterexample.jsonl`.
///
/// Log lines are taken from `logs/<node>.log` in the same folder. A page that cannot be drawn is no
/// error: `report.html` then holds the terminal's summary.
pub fn write_files(folder: &Path, report: &Report, history: &History) -> io::Result<()> {
    let counterexample = folder.join("counterexample.jsonl");
    let page = folder.join("report.html");
    write_json(&folder.join("report.json"), report)?;
    // What an earlier check left must not stand beside this verdict, even if the disk now fills.
    remove_if_present(&counterexample).and(remove_if_present(&page))?;
    if let Some(anomaly) = report.anomalies.iter().find(|anomaly| !anomaly.events.is_empty()) {
        let mut lines = Vec::new();
        anomaly
            .counterexample(history)
            .iter()
            .try_for_each(|event| event.write_line(&mut lines))?;
        write_whole(&counterexample, &lines)?;
    }
    let drawn = html::page(report, history, &folder.join("logs"));
    write_whole(&page, hunt::lead_back_to_its_hunt(drawn, folder).as_bytes())
}

fn remove_if_present(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(at_path(path, &error)),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use qcjepsen_checker::EventType::Ok;
    use qcjepsen_checker::{Anomaly, AnomalyKind, Value};

    use super::*;
    use crate::samples::{history, report, stale_read};

    fn write(folder: &Path, anomalies: Vec<Anomaly>) -> io::Result<()> {
        let history = history([("write", Ok, 0, 1), ("read", Ok, 2, 3), ("read", Ok, 4, 5)]);
        write_files(folder, &report(&history, anomalies, None), &history)
    }

    fn names(folder: &Path) -> Vec<String> {
        let entries = fs::read_dir(folder).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    #[test]
    fn the_counterexample_is_that_of_the_first_anomaly_with_events() {
        let folder = tempfile::tempdir().unwrap();
        let exit = Anomaly::new(AnomalyKind::UnexpectedExit, Value::Null, "r1 exited", "");
        write(folder.path(), vec![exit, stale_read()]).unwrap();
        let lines = fs::read_to_string(folder.path().join("counterexample.jsonl")).unwrap();
        assert_eq!(lines.lines().count(), 4);
    }

    #[test]
    fn a_valid_check_removes_the_counterexample_of_an_earlier_one() {
        let folder = tempfile::tempdir().unwrap();
        write(folder.path(), vec![stale_read()]).unwrap();
        write(folder.path(), vec![]).unwrap();
        assert_eq!(names(folder.path()), ["report.html", "report.json"]);
    }

    #[test]
    fn a_disk_that_fills_up_leaves_the_verdict_and_no_half_or_stale_page() {
        let folder = tempfile::tempdir().unwrap();
        write(folder.path(), vec![]).unwrap();
        std::os::unix::fs::symlink("/dev/full", folder.path().join("report.html.partial")).unwrap();

        let error = write(folder.path(), vec![stale_read()]).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::StorageFull);
        assert!(error.to_string().contains("report.html: "), "{error}");
        assert_eq!(names(folder.path()), ["counterexample.jsonl", "report.json"]);
        let json = fs::read_to_string(folder.path().join("report.json")).unwrap();
        assert!(json.contains(r#""valid": false"#));
    }
}
