//! How much memory a check may take.

use std::fs;
use std::path::Path;

use nix::sys::resource::{Resource, getrlimit};

const LEAST_LIMIT_BYTES: u64 = 1_000_000;

/// Where one version of control groups keeps its figures.
struct Hierarchy {
    mount: &'static str,
    limit_file: &'static str,
    use_file: &'static str,
    /// The statistic of the file cache that a group could give up.
    idle_cache: &'static str,
}

const CGROUP_V2: Hierarchy = Hierarchy {
    mount: "sys/fs/cgroup",
    limit_file: "memory.max",
    use_file: "memory.current",
    idle_cache: "inactive_file",
};
const CGROUP_V1: Hierarchy = Hierarchy {
    mount: "sys/fs/cgroup/memory",
    limit_file: "memory.limit_in_bytes",
    use_file: "memory.usage_in_bytes",
    idle_cache: "total_inactive_file",
};

pub(crate) fn parse_size(text: &str) -> Result<u64, String> {
    let bytes = text.parse::<bytesize::ByteSize>().map(|size| size.as_u64());
    bytes
        .ok()
        .filter(|&bytes| bytes >= LEAST_LIMIT_BYTES)
        .ok_or_else(|| "expected a size of at least 1MB, such as 500MB or 4GiB".into())
}

/// Half of what the machine, the process's control groups and its address space leave.
pub(crate) fn default_limit() -> u64 {
    let address_space = getrlimit(Resource::RLIMIT_AS).map_or(u64::MAX, |(soft, _)| soft);
    available(Path::new("/")).unwrap_or(u64::MAX).min(address_space) / 2
}

/// Returns freed memory to the system, so that one check's leavings do not count against the next.
pub(crate) fn give_back() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call takes no pointer, and only releases pages that malloc holds free.
    unsafe {
        nix::libc::malloc_trim(0);
    }
}

fn available(root: &Path) -> Option<u64> {
    let machine = statistic(&root.join("proc/meminfo"), "MemAvailable:").map(|kib| kib * 1024);
    let groups = fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let in_groups = groups.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let Hierarchy { mount, limit_file, use_file, idle_cache } = match controllers {
            "" => CGROUP_V2,
            _ => controllers.split(',').any(|name| name == "memory").then_some(CGROUP_V1)?,
        };
        // Any ancestor's limit binds too. In a container only the topmost may be visible.
        let left_in = |group: &Path| {
            let folder = root.join(mount).join(group);
            let number = |file| fs::read_to_string(folder.join(file)).ok()?.trim().parse().ok();
            let cache = statistic(&folder.join("memory.stat"), idle_cache).unwrap_or(0);
            let (limit, used): (u64, u64) = (number(limit_file)?, number(use_file).unwrap_or(0));
            Some(limit.saturating_sub(used.saturating_sub(cache)))
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(left_in).min()
    });
    in_groups.chain(machine).min()
}

fn statistic(file: &Path, name: &str) -> Option<u64> {
    fs::read_to_string(file).ok()?.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        words.next().filter(|&word| word == name).and(words.next())?.parse().ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn available_with(files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        let machine = ("proc/meminfo", "MemTotal: 9000 kB\nMemAvailable:   8000 kB\n");
        for (name, text) in files.iter().chain([&machine]) {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        available(root.path())
    }

    #[test]
    fn without_a_group_limit_the_machine_decides() {
        let files = [("proc/self/cgroup", "0::/a\n"), ("sys/fs/cgroup/a/memory.max", "max\n")];
        assert_eq!(available_with(&files), Some(8000 * 1024));
    }

    #[test]
    fn the_tightest_ancestor_decides_and_its_idle_cache_counts_as_free() {
        let files = [
            ("proc/self/cgroup", "0::/pod/job\n"),
            ("sys/fs/cgroup/pod/job/memory.max", "900000\n"),
            ("sys/fs/cgroup/pod/memory.max", "1000000\n"),
            ("sys/fs/cgroup/pod/memory.current", "700000\n"),
            ("sys/fs/cgroup/pod/memory.stat", "anon 5\ninactive_file 200000\n"),
        ];
        assert_eq!(available_with(&files), Some(500_000));
    }

    #[test]
    fn a_container_of_the_first_version_sees_its_limit_at_the_mount() {
        let files = [
            ("proc/self/cgroup", "5:cpu:/docker/x\n4:memory:/docker/x\n"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "300000\n"),
            ("sys/fs/cgroup/memory/memory.usage_in_bytes", "100000\n"),
        ];
        assert_eq!(available_with(&files), Some(200_000));
    }
}
