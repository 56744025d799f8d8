//! Creates and addresses the veth pairs, over rtnetlink.

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::AsRawFd;

use rtnetlink::packet_route::link::{InfoData, InfoVeth};
use rtnetlink::{Handle, LinkUnspec, LinkVeth};

use super::namespace::NetNamespace;
use super::port::Port;

pub(super) const MOST_HOSTS: usize = 254;
const SUBNET: [u8; 3] = [10, 77, 0];
const SUBNET_BITS: u8 = 8 * SUBNET.len() as u8;
const MAC_PREFIX: [u8; 5] = [0x02, 0x71, 0x63, 0x6a, 0x00];
const LOOPBACK_INDEX: u32 = 1;
/// Above the tunnel devices that some kernels put into every new namespace.
const HOST_INDEX: u32 = 100;
const FIRST_PORT_INDEX: u32 = 200;

pub(super) fn ip_address(host: usize) -> Ipv4Addr {
    Ipv4Addr::new(SUBNET[0], SUBNET[1], SUBNET[2], host as u8 + 1)
}

fn mac_address(host: usize) -> Vec<u8> {
    [&MAC_PREFIX[..], &[host as u8]].concat()
}

/// `None` for a broadcast or multicast address.
pub(super) fn host_of(mac: &[u8]) -> Option<usize> {
    mac.strip_prefix(&MAC_PREFIX)?.first().map(|&host| host.into())
}

/// Gives each host an `eth0`, and returns the other ends. Those lie in a namespace without addresses, so
/// no kernel forwards between them.
pub(super) fn connect(hosts: &[NetNamespace]) -> io::Result<Vec<Port>> {
    let switch = NetNamespace::create()?;
    let doing = "cannot create a veth pair (is the veth module loaded?)";
    with_netlink(&switch, doing, async |netlink| create_pairs(&netlink, hosts).await)?;
    for (host, namespace) in hosts.iter().enumerate() {
        let doing = "cannot configure a node's link";
        with_netlink(namespace, doing, async |netlink| {
            configure(&netlink, host, hosts.len()).await
        })?;
    }
    switch.run(|| (0..hosts.len() as u32).map(|host| Port::open(FIRST_PORT_INDEX + host)).collect())
}

async fn create_pairs(netlink: &Handle, hosts: &[NetNamespace]) -> Result<(), rtnetlink::Error> {
    for (host, namespace) in hosts.iter().enumerate() {
        let far_end =
            LinkUnspec::new_with_name("eth0").index(HOST_INDEX).address(mac_address(host));
        let far_end = far_end.setns_by_fd(namespace.0.as_raw_fd()).build();
        let pair = LinkVeth::new(&format!("port{host}"), "eth0")
            .set_info_data(InfoData::Veth(InfoVeth::Peer(far_end)))
            .index(FIRST_PORT_INDEX + host as u32);
        netlink.link().add(pair.up().build()).execute().await?;
    }
    Ok(())
}

async fn configure(
    netlink: &Handle,
    host: usize,
    host_count: usize,
) -> Result<(), rtnetlink::Error> {
    for index in [LOOPBACK_INDEX, HOST_INDEX] {
        netlink.link().set(LinkUnspec::new_with_index(index).up().build()).execute().await?;
    }
    netlink.address().add(HOST_INDEX, ip_address(host).into(), SUBNET_BITS).execute().await?;
    // Without ARP, a healed link works at once, and faults hit the system's frames alone.
    for peer in (0..host_count).filter(|&peer| peer != host) {
        let entry = netlink.neighbours().add(HOST_INDEX, ip_address(peer).into());
        entry.link_layer_address(&mac_address(peer)).execute().await?;
    }
    Ok(())
}

fn with_netlink(
    namespace: &NetNamespace,
    doing: &str,
    work: impl AsyncFnOnce(Handle) -> Result<(), rtnetlink::Error> + Send,
) -> io::Result<()> {
    namespace.run(|| {
        tokio::runtime::Builder::new_current_thread().enable_io().build()?.block_on(async {
            let (connection, netlink, _) = rtnetlink::new_connection()?;
            tokio::spawn(connection);
            work(netlink).await.map_err(|error| io::Error::other(format!("{doing}: {error}")))
        })
    })
}
