//! Finds out whether this machine can run the namespace network, by building a small one.
//!
//! The first line of an error gives the cause, and the rest the mend.

use std::net::{Ipv4Addr, UdpSocket};
use std::time::Duration;

use qcjepsen_nemeses::{Confined, Isolation, Network, probe_namespaces};

use crate::error::{Context, Result};

/// How to get user namespaces where they are forbidden.
const NAMESPACE_MENDS: &str = "\
In Docker: docker run --security-opt seccomp=unconfined --security-opt apparmor=unconfined ...
On Ubuntu 24.04 and later: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
Elsewhere: sudo sysctl -w user.max_user_namespaces=15000 (on older Debian also kernel.unprivileged_userns_clone=1)";

/// Tries the namespaces alone, which any program can.
pub(crate) fn namespaces() -> Result<(), String> {
    probe_namespaces().map_err(|why| format!("{why}\n{NAMESPACE_MENDS}"))
}

/// Tries the links and the switch too. Only the `qcjepsen` binary can, as it has to run itself.
pub(crate) fn whole_network() -> Result<(), String> {
    let program = std::env::current_exe().map_err(|error| error.to_string())?;
    let trial = Confined::spawn(&program, &["try-network".into()], &[], Isolation::Namespaces);
    let (trial, _control) = trial.map_err(|why| format!("{why}\n{NAMESPACE_MENDS}"))?;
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
        receiver.set_read_timeout(Some(Duration::from_secs(15)))?;
        UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?.send_to(b"?", receiver.local_addr()?)?;
        receiver.recv(&mut [0])
    };
    trial().map(drop).or_failed("the trial network")
}
