//! A front-end behind its gRPC services, on loopback.

use std::net::SocketAddr;
use std::time::Duration;

use qcjepsen_proto::qc::monitor_client::MonitorClient;
use qcjepsen_proto::qc::replica_server::ReplicaServer;
use qcjepsen_proto::qc::{Empty, SystemStatus};
use tokio::runtime::{Builder, Runtime};
use tonic::service::Routes;
use tonic::transport::Channel;

use crate::names::{self, Directory};
use crate::qc::replica::Replica;
use crate::qc::{CommonArgs, Design, FrontEndArgs, SERVICE, front_end};
use crate::rpc::Listener;

/// A server that does not answer takes this long to give up on; one that does, no time.
const PATIENCE: Duration = Duration::from_secs(3);

fn any_port() -> SocketAddr {
    ([127, 0, 0, 1], 0).into()
}

/// Runs on a runtime of its own, so that dropping it closes its connections as a kill would.
struct Server {
    runtime: Option<Runtime>,
    address: SocketAddr,
}

impl Server {
    fn start<F: Future<Output: Send> + Send + 'static>(serve: impl FnOnce(Listener) -> F) -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let _context = runtime.enter();
        let listener = Listener::bind(any_port()).unwrap();
        let address = listener.address();
        runtime.spawn(serve(listener));
        Self { runtime: Some(runtime), address }
    }

    async fn replica(name: &str, names: &Self) -> Self {
        let replica = Replica::open(Design::Basic.policy().admission, None).unwrap();
        let server = Self::start(|it| it.serve(Routes::new(ReplicaServer::new(replica))));
        Directory::new(names.address, SERVICE).register(name, server.address).await;
        server
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // A runtime cannot be waited for from within another.
        let runtime = self.runtime.take();
        std::thread::spawn(move || drop(runtime)).join().unwrap();
    }
}

async fn front_end(design: Design, names: &Server) -> MonitorClient<Channel> {
    let args = FrontEndArgs {
        common: CommonArgs { listen: any_port(), names: names.address, design },
        id: 1,
        replicas: None,
        read_quorum: None,
        write_quorum: None,
        starting_balance: 0,
        patience: PATIENCE,
    };
    let (listener, routes) = front_end::start(args).await.unwrap();
    let address = format!("http://{}", listener.address());
    tokio::spawn(listener.serve(routes));
    MonitorClient::connect(address).await.unwrap()
}

async fn status(monitor: &mut MonitorClient<Channel>) -> SystemStatus {
    monitor.sys_status(Empty {}).await.unwrap().into_inner()
}

#[tokio::test]
async fn the_quorum_is_computed_at_start_from_the_replicas_that_are_registered() {
    let names = Server::start(names::serve);
    let mut replicas = Vec::new();
    for name in ["r1", "r2", "r3"] {
        replicas.push(Server::replica(name, &names).await);
    }
    let mut early = front_end(Design::Basic, &names).await;
    for name in ["r0", "r4"] {
        replicas.push(Server::replica(name, &names).await);
    }
    let mut late = front_end(Design::Basic, &names).await;
    let mut improved = front_end(Design::FastRead, &names).await;

    for (monitor, quorums) in [(&mut early, (2, 2)), (&mut late, (3, 3)), (&mut improved, (2, 4))] {
        let status = status(monitor).await;
        assert_eq!((status.read_quorum, status.write_quorum), quorums);
    }
    let counted = status(&mut early).await.replicas.into_iter().map(|it| it.counts_in_quorums);
    assert_eq!(Vec::from_iter(counted), [false, true, true, true, false]);
}

#[tokio::test]
async fn ping_and_sys_status_report_which_servers_answer_and_tolerate_every_failure() {
    let names = Server::start(names::serve);
    let (sound, killed) =
        (Server::replica("r1", &names).await, Server::replica("r2", &names).await);
    let paused = Listener::bind(any_port()).unwrap();
    Directory::new(names.address, SERVICE).register("r3", paused.address()).await;
    let mut monitor = front_end(Design::Basic, &names).await;
    let mut other = monitor.clone();
    let mut report = async || {
        let (pong, status) = tokio::join!(other.ping(Empty {}), status(&mut monitor));
        let answers = Vec::from_iter(status.replicas.iter().map(|replica| replica.answers));
        (pong.unwrap().into_inner().replicas.join(" "), answers, status.name_service_answers)
    };

    assert_eq!(report().await, ("r1 r2".into(), vec![true, true, false], true));
    drop((killed, paused));
    assert_eq!(report().await, ("r1".into(), vec![true, false, false], true));
    drop((sound, names));
    assert_eq!(report().await, (String::new(), vec![false; 3], false));
}
