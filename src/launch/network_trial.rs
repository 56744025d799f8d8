//! Finds out whether this machine can run the namespace network, by building a small one.
//!
//! The first line of an error gives the cause, and the rest the mend.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, UdpSocket};
use std::path::Path;
use std::time::Duration;

use nix::unistd::{AccessFlags, access, geteuid};
use qcjepsen_nemeses::{Confined, Isolation, Network, probe_namespaces};

use crate::error::{Context, Result};

/// For one datagram, on a busy machine.
const CROSSING_LIMIT: Duration = Duration::from_secs(15);

/// How to get user namespaces where they are forbidden.
const NAMESPACE_MENDS: &str = "\
In Docker: docker run --security-opt seccomp=unconfined --security-opt apparmor=unconfined ...
On Ubuntu 24.04 and later: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
Elsewhere: sudo sysctl -w user.max_user_namespaces=15000 (on older Debian also kernel.unprivileged_userns_clone=1)";

/// Why root can have less access in the namespaces than outside.
const ACCESS_MEND: &str = "\
Where root may not map other users (CAP_SETUID, CAP_SETGID), it has no power over their files in a namespace.
Move the path out of their folders, or open those to others with chmod.";

/// Tries the namespaces alone, which any program can.
pub(crate) fn namespaces() -> Result<(), String> {
    probe_namespaces().map_err(|why| match why.kind() {
        // How a policy, a limit on namespaces, and a kernel without them say no.
        ErrorKind::PermissionDenied
        | ErrorKind::ReadOnlyFilesystem
        | ErrorKind::StorageFull
        | ErrorKind::InvalidInput
        | ErrorKind::Unsupported => format!("{why}\n{NAMESPACE_MENDS}"),
        _ => why.to_string(),
    })
}

/// Tries whether the run would still get at its folder, and at its system's file if there is one.
pub(crate) fn paths_of_run(out: Option<&Path>, system: &str) -> Result<(), String> {
    let folder = std::path::absolute(out.unwrap_or(Path::new("."))).unwrap_or_default();
    if let Some(existing) = folder.ancestors().find(|ancestor| ancestor.exists()) {
        keeps_access(existing, AccessFlags::W_OK)?;
    }
    keeps_access(&std::path::absolute(system).unwrap_or_default(), AccessFlags::R_OK)
}

/// Fails only if the namespaces take away an access that this process has.
fn keeps_access(path: &Path, mode: AccessFlags) -> Result<(), String> {
    let has_it_as_root = geteuid().is_root() && access(path, mode).is_ok();
    if has_it_as_root && Confined::would_have_access(path, mode).is_ok_and(|kept| !kept) {
        return Err(format!("{} is out of reach in a namespace\n{ACCESS_MEND}", path.display()));
    }
    Ok(())
}

/// Tries the links and the switch too. Only the `qcjepsen` binary can, as it has to run itself.
pub(crate) fn whole_network() -> Result<(), String> {
    let program = std::env::current_exe().map_err(|error| error.to_string())?;
    let trial = Confined::spawn(&program, &["try-network".into()], &[], Isolation::Namespaces);
    let (trial, _control) = trial.or_else(|why| {
        namespaces()?;
        keeps_access(&program, AccessFlags::X_OK)?;
        Err(format!("{}: {why}", program.display()))
    })?;
    match trial.wait() {
        Ok(status) if status.success() => Ok(()),
        _ => Err(
            "no frame crossed a trial network\nLoad the modules: sudo modprobe -a veth af_packet"
                .into(),
        ),
    }
}

/// Runs inside the namespaces: sends one datagram to a node through the switch.
pub(crate) fn send_through_switch() -> Result<()> {
    let trial = || {
        let network = Network::build(&["node".into()])?;
        let address = network.address("node")?;
        let receiver = network.namespace("node")?.run(|| UdpSocket::bind((address, 0)))?;
        receiver.set_read_timeout(Some(CROSSING_LIMIT))?;
        UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?.send_to(b"?", receiver.local_addr()?)?;
        receiver.recv(&mut [0])
    };
    trial().map(drop).or_failed("the trial network")
}
