//! The folders that `--out` asks for.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::input::STANDARD_INPUT;
use crate::error::{Context, Error, Result};

/// Keeps a folder's name within the limits of file systems.
const NAME_CHARACTERS: usize = 60;

/// Makes each file's folder before any time is spent on checking.
pub(super) fn prepare(out: &Path, files: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let width = files.len().to_string().len();
    let folder_of = |(number, file): (usize, &PathBuf)| {
        let name = file.file_name().filter(|&name| name != STANDARD_INPUT);
        let name = name.map_or("stdin".into(), |name| name.to_string_lossy());
        let name: String = name.chars().take(NAME_CHARACTERS).collect();
        out.join(format!("{number:0width$}-{name}"))
    };
    let folders = match files.len() {
        1 => vec![out.to_owned()],
        _ => (1..).zip(files).map(folder_of).collect(),
    };
    let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    let inputs: Vec<_> = files.iter().filter_map(|file| identity(file)).collect();
    for folder in &folders {
        for name in ["report.json", "report.html", "counterexample.jsonl"] {
            let output = folder.join(name);
            if identity(&output).is_some_and(|output| inputs.contains(&output)) {
                let output = output.display();
                let problem = format!("--out would replace {output}; choose another folder");
                return Err(Error::Usage(problem));
            }
        }
        fs::create_dir_all(folder)
            .or_usage(format_args!("cannot make the folder {}", folder.display()))?;
    }
    Ok(folders)
}
