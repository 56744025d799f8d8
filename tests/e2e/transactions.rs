//! The workloads `list-append`, `rw-register` and `predicate`, live.

use std::fs::read_to_string;

use crate::flawed::{flawed, store_role};
use crate::support::{live, project_path, run_in};
use crate::system_file::live_from;

const WORKLOADS: [&str; 3] = ["list-append", "rw-register", "predicate"];
const STALE_READS: &[&str] = &["G-single", "G-nonadjacent"];
const BRIEFLY: &str = "--time-limit 1 --op-timeout 10";

#[test]
#[ignore = "needs Python"]
fn a_sound_store_passes_and_one_that_drops_writes_is_caught() {
    // A list puts the lost append after those that followed it. A register or a row only shows
    // stale reads, and two of those can close a cycle at a weaker level than one does.
    let cycles: [&[&str]; 3] = [&["G0"], STALE_READS, STALE_READS];
    for (workload, cycles) in WORKLOADS.into_iter().zip(cycles) {
        let top = format!("workloads = ['{workload}']");
        let sound =
            flawed("none", &top, &format!("{BRIEFLY} --consistency-models serializable"), 0);
        assert_eq!(sound.report()["consistency"]["level"], "serializable");

        let run = flawed("slips", &top, "--nodes 1 --time-limit 2 --op-timeout 10", 1);
        let kinds = run.anomaly_kinds();
        let is_expected = |kind: &String| cycles.iter().any(|cycle| kind.starts_with(cycle));
        assert!(kinds.iter().any(is_expected), "{kinds:?}");
        assert!(
            read_to_string(run.path("report.html")).unwrap().contains(r#"aria-label="The cycle""#)
        );
        run_in(&run.path(""), &format!("check counterexample.jsonl --model {workload}"))
            .expect_code(1);
    }
}

#[test]
#[ignore = "needs Python"]
fn a_client_program_carries_transactions() {
    let client = project_path("examples/replicated-store/client.py");
    for workload in WORKLOADS {
        for (flaw, seconds, code) in [("none", 1, 0), ("slips", 3, 1)] {
            let role = store_role("n", flaw, "{address}");
            let file = format!(
                "workloads = ['{workload}']\n{role}[client]\ncommand = ['python3', '-S', {client:?}]"
            );
            live_from(
                &file,
                &format!("--nodes 1 --concurrency 3 --time-limit {seconds} --op-timeout 10"),
                code,
            );
        }
    }
}

#[test]
#[ignore = "needs etcd"]
fn etcd_is_strict_serializable() {
    for workload in WORKLOADS {
        live(&format!("--system etcd -w {workload} {BRIEFLY}"), 0);
    }
}

#[test]
#[ignore = "needs etcd"]
fn a_flag_that_cannot_work_is_refused_before_the_run() {
    for (flag, complaint) in [
        ("--consistency serialisable", "is no consistency level"),
        ("--exclusive-keys", "drop --exclusive-keys"),
    ] {
        live(&format!("--system etcd -w list-append {flag}"), 254).finished.expect_text(complaint);
    }
}
