//! Finding programs that are not ours.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use nix::unistd::{AccessFlags, access};

use crate::Error;
use crate::adapters::adapter::PATH;
use crate::error::{Context, Result};
use crate::settings::Settings;

/// The absolute path of a program. A name with a slash is relative to `folder`, others are on `PATH`.
pub(crate) fn find_program(program: &Path, folder: &Path) -> Result<PathBuf, String> {
    find_program_on(&std::env::var_os("PATH").unwrap_or_default(), program, folder)
}

pub(crate) fn find_program_on(
    search_path: &OsStr,
    program: &Path,
    folder: &Path,
) -> Result<PathBuf, String> {
    if program.as_os_str().as_encoded_bytes().contains(&b'/') {
        return runnable(&folder.join(program));
    }
    let mut candidates = std::env::split_paths(search_path).map(|entry| entry.join(program));
    candidates.find_map(|candidate| runnable(&candidate).ok()).ok_or_else(|| {
        let name = program.display();
        if folder.join(program).is_file() {
            format!("{name} is not on PATH; did you mean ./{name}?")
        } else {
            format!("{name} is not on PATH")
        }
    })
}

/// Links are not resolved: Redis and many wrappers act on the name that they are called by.
fn runnable(path: &Path) -> Result<PathBuf, String> {
    let path = std::path::absolute(path).map_err(|error| format!("{}: {error}", path.display()))?;
    let shown = path.display();
    match path.metadata() {
        Err(error) => Err(format!("{shown}: {error}")),
        Ok(metadata) if !metadata.is_file() => Err(format!("{shown} is not a file")),
        Ok(_) if access(&path, AccessFlags::X_OK).is_err() => {
            Err(format!("{shown} is not executable; mend that with chmod +x"))
        }
        Ok(_) => Ok(path),
    }
}

/// The first of a command's arguments that is a file. The hash of an interpreter says little without it.
pub(crate) fn script_among(
    arguments: impl IntoIterator<Item = impl AsRef<Path>>,
    folder: &Path,
) -> Option<PathBuf> {
    let mut paths = arguments.into_iter().map(|argument| folder.join(argument));
    std::path::absolute(paths.find(|path| path.is_file())?).ok()
}

/// A server that Debian ships in `package`, unless `--path` has another build.
pub(crate) fn installed(settings: &Settings, program: &str, package: &str) -> Result<PathBuf> {
    match settings.own.get::<PathBuf>(&PATH) {
        Some(folder) => runnable(&folder.join(program)).or_usage("--path"),
        None => find_program(Path::new(program), Path::new("."))
            .map_err(|why| Error::Usage(format!("{why}. {}", how_to_install(package)))),
    }
}

pub(crate) fn how_to_install(package: &str) -> String {
    format!("On Debian or Ubuntu, install it with: sudo apt-get install {package}")
}
