//! Runs `programs/flawed_store.py`.

use crate::support::{LiveRun, project_path};
use crate::system_file::live_from;

/// A role whose nodes run the store, each at `address`.
pub fn store_role(name: &str, flaw: &str, address: &str) -> String {
    let program = project_path("tests/e2e/programs/flawed_store.py");
    format!(
        "[[role]]\nname = '{name}'\n\
         command = ['python3', '-S', {program:?}, '{flaw}', '{address}', '{{peers}}', '{{data}}']\n"
    )
}

/// `top` are the system file's top-level keys.
#[track_caller]
pub fn flawed(flaw: &str, top: &str, flags: &str, code: i32) -> LiveRun {
    let role = store_role("n", flaw, "{address}");
    live_from(&format!("{top}\n{role}[client]\nprotocol = 'json-lines'"), flags, code)
}
