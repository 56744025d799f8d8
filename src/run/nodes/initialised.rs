//! Lets the runs of a hunt copy what a node's `init` commands made in an earlier run.
//!
//! A copy stands for the commands only if nothing ties them or their files to one run.

use std::ffi::OsStr;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

use regex::bytes::Regex;

use crate::store::{RunFolder, batch};
use crate::system::Node;

/// Commands that differ from run to run must not fill the disk.
const MOST_COPIES: usize = 16;

pub(super) struct InitialisedData {
    copy: PathBuf,
    data: PathBuf,
    /// Matches the run's folder, and the addresses of its nodes.
    particulars: Regex,
}

impl InitialisedData {
    /// Comes before the `commands`. `None` outside a hunt, and where they cannot be copied.
    pub fn of(run: &RunFolder, node: &Node, nodes: &[Node], commands: &[Command]) -> Option<Self> {
        let copies = run.initialised_data().filter(|_| !commands.is_empty())?;
        let (data, folder) = (node.data_dir.to_str()?, node.data_dir.parent()?.to_str()?);
        let addresses = nodes.iter().map(|node| node.ip.to_string());
        let particulars =
            Vec::from_iter(addresses.chain([folder.into()]).map(|it| regex::escape(&it)));
        let particulars = Regex::new(&particulars.join("|")).ok()?;
        let own_folder =
            Regex::new(&format!(r#"{}(/[^.]|/?$|['" ;])"#, regex::escape(data))).ok()?;

        let mut hasher = DefaultHasher::new();
        node.name.hash(&mut hasher);
        let mut is_general = |text: &[u8]| {
            text.hash(&mut hasher);
            !particulars.is_match(text)
        };
        let mut words = commands.iter().flat_map(words_of).map(OsStr::as_encoded_bytes);
        let works_in_it =
            |command| words_of(command).any(|it| own_folder.is_match(it.as_encoded_bytes()));
        let is_repeatable = commands.iter().all(works_in_it)
            && words.all(|word| is_general(&own_folder.replace_all(word, b"$1")))
            && all_files(&node.data_dir, &mut is_general).ok()?;
        let copy = copies.join(format!("{:016x}", hasher.finish()));
        is_repeatable.then(|| Self { copy, data: node.data_dir.clone(), particulars })
    }

    /// Says whether there was a copy.
    pub fn restore(&self) -> io::Result<bool> {
        if !self.copy.exists() {
            return Ok(false);
        }
        batch::copy_into(&self.copy, &self.data).map(|()| true)
    }

    /// Comes after the commands. Without a copy, later runs only take longer.
    pub fn save(&self) {
        let Some(copies) = self.copy.parent() else { return };
        let has_room = fs::read_dir(copies).is_ok_and(|items| items.count() < MOST_COPIES);
        let mut is_general = |text: &[u8]| !self.particulars.is_match(text);
        if has_room && all_files(&self.data, &mut is_general).unwrap_or(false) {
            let _ = batch::copy_whole(&self.data, &self.copy);
        }
    }
}

fn words_of(command: &Command) -> impl Iterator<Item = &OsStr> {
    let variables = command.get_envs().flat_map(|(name, value)| [name, value.unwrap_or_default()]);
    [command.get_program()].into_iter().chain(command.get_args()).chain(variables)
}

/// Whether all below the folder are files and folders, whose names and contents pass the test.
fn all_files(folder: &Path, passes: &mut impl FnMut(&[u8]) -> bool) -> io::Result<bool> {
    let mut items = fs::read_dir(folder)?.collect::<io::Result<Vec<_>>>()?;
    items.sort_by_key(fs::DirEntry::file_name);
    for item in items {
        let kind = item.file_type()?;
        let is_fit = passes(item.file_name().as_encoded_bytes())
            && match kind.is_dir() {
                true => all_files(&item.path(), passes)?,
                false => kind.is_file() && passes(&fs::read(item.path())?),
            };
        if !is_fit {
            return Ok(false);
        }
    }
    Ok(true)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::INITIALISED;
    use crate::system::Role;

    /// Whether a second run gets the file that the script made in a first one.
    fn is_copied(script: &str) -> bool {
        let hunt = tempfile::tempdir().unwrap();
        fs::create_dir(hunt.path().join(INITIALISED)).unwrap();
        let [_, second] = ["run-1", "run-2"].map(|name| {
            let run = RunFolder::at(hunt.path().join(name));
            let (ip, data_dir) = ([10, 0, 0, 7].into(), run.data().join("n1"));
            fs::create_dir_all(&data_dir).unwrap();
            let mut command = Command::new("sh");
            command.arg("-c").arg(script.replace("{data}", data_dir.to_str().unwrap()));
            let (name, ports) = ("n1".into(), Vec::new());
            let nodes = [Node { name, role: Role::Replica, standby: false, ip, ports, data_dir }];
            let mut commands = [command];
            let Some(data) = InitialisedData::of(&run, &nodes[0], &nodes, &commands) else {
                return false;
            };
            let is_restored = data.restore().unwrap();
            if !is_restored {
                assert!(commands[0].status().unwrap().success());
                data.save();
            }
            assert!(!is_restored || nodes[0].data_dir.join("db/made").exists());
            is_restored
        });
        second
    }

    #[test]
    fn only_what_is_tied_to_no_run_is_copied() {
        let making = "mkdir {data}/db; cd {data}/db; echo hello >made";
        assert!(is_copied(making));
        assert!(!is_copied("true"));
        for tie in [
            "pwd >made",
            "true 10.0.0.7",
            "echo 10.0.0.$((3+4)) >made",
            ">{data}.key",
            ">{data}/../key",
        ] {
            assert!(!is_copied(&format!("{making}; {tie}")), "{tie}");
        }
    }
}
