//! `qcjepsen init`

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;

use qcjepsen_support::shell_line;

use crate::error::{Context, Error, Result};
use crate::host::console;

const SYSTEM_FILE: &str = "system.toml";
const SKELETON: [(&str, &str); 3] = [
    (SYSTEM_FILE, include_str!("../../examples/skeleton/system.toml")),
    ("client.py", include_str!("../../examples/skeleton/client.py")),
    ("server.py", include_str!("../../examples/skeleton/server.py")),
];

#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  qcjepsen init my-store")]
pub(super) struct InitArgs {
    /// Where to write them. No file is overwritten
    #[arg(default_value = ".")]
    folder: PathBuf,
}

pub(super) fn run(InitArgs { folder }: &InitArgs) -> Result<u8> {
    let files = SKELETON.map(|(name, text)| (folder.join(name), text));
    if let Some((path, _)) = files.iter().find(|(path, _)| path.symlink_metadata().is_ok()) {
        let path = path.display();
        return Err(Error::Usage(format!(
            "{path} exists, so nothing was written. Name another folder"
        )));
    }
    fs::create_dir_all(folder).or_usage(format!("cannot create {}", folder.display()))?;
    for (path, text) in &files {
        let written = File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes()));
        written.or_usage(format!("cannot write {}", path.display()))?;
    }
    let system = shell_line([folder.join(SYSTEM_FILE).to_string_lossy()]);
    console::print(&format!(
        "Wrote system.toml, client.py and server.py. They run as they are:\n\n  \
         qcjepsen test --system {system} --nemesis kill-all\n\n\
         Put your server's command into system.toml, and its library into client.py. Then search for bugs:\n\n  \
         qcjepsen hunt --system {system}\n"
    ))?;
    Ok(0)
}
