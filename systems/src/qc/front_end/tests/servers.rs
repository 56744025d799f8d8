//! A front-end behind its gRPC services, on loopback.

use std::net::SocketAddr;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use qcjepsen_proto::qc::front_end_client::FrontEndClient;
use qcjepsen_proto::qc::monitor_client::MonitorClient;
use qcjepsen_proto::qc::replica_server::ReplicaServer;
use qcjepsen_proto::qc::{Empty, Operation, Record, SystemStatus, Verb, outcome};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;
use tonic::service::Routes;
use tonic::transport::Channel;

use crate::names::{self, Directory};
use crate::qc::args::{CommonArgs, FrontEndArgs};
use crate::qc::replica::Replica;
use crate::qc::{Design, SERVICE, front_end};
use crate::rpc::{Link, Listener, MAX_OPEN_CALLS};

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

async fn front_end(design: Design, names: &Server) -> Channel {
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
    Channel::from_shared(address).unwrap().connect().await.unwrap()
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
    let mut early = MonitorClient::new(front_end(Design::Basic, &names).await);
    for name in ["r0", "r4"] {
        replicas.push(Server::replica(name, &names).await);
    }
    let mut late = MonitorClient::new(front_end(Design::Basic, &names).await);
    let mut improved = MonitorClient::new(front_end(Design::FastRead, &names).await);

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
    let mut monitor = MonitorClient::new(front_end(Design::Basic, &names).await);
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

#[tokio::test]
async fn while_fewer_than_a_majority_can_be_reached_it_keeps_looking() {
    let names = Server::start(names::serve);
    let mut replicas = Vec::new();
    for name in ["r1", "r2", "r3"] {
        replicas.push(Server::replica(name, &names).await);
    }
    let mut client = FrontEndClient::new(front_end(Design::Locked, &names).await);
    replicas.truncate(1);
    let write = Operation { verb: Verb::Write.into(), key: "x".into(), argument: 7 };
    let write = tokio::spawn(async move { client.execute(write).await });
    let _at_another_address = Server::replica("r2", &names).await;
    let answer = write.await.unwrap().unwrap().into_inner();
    assert_eq!(answer.result, Some(outcome::Result::Value(7)));
}

#[tokio::test]
async fn reads_that_pile_up_at_a_paused_replica_do_not_cost_it_a_write() {
    let paused = Listener::bind(any_port()).unwrap();
    let link = watch::Sender::new(Some(Link::new(paused.address())));
    let remote = front_end::remote::over(link.subscribe(), Duration::from_secs(600));
    // Unconstrained, so that one poll opens every call.
    let reads = (0..MAX_OPEN_CALLS).map(|_| tokio::task::unconstrained(remote.read("x".into())));
    let mut reads = Vec::from_iter(reads.map(Box::pin));
    reads.retain_mut(|read| read.now_or_never().is_none());
    let mut write = remote.write("x".into(), Record::default());
    assert_eq!((&mut write).now_or_never(), None);

    let replica = Replica::open(Design::ReplicaVersion.policy().admission, None).unwrap();
    tokio::spawn(paused.serve(Routes::new(ReplicaServer::new(replica))));
    assert_eq!(tokio::join!(join_all(reads), write).1, Some(true));
}
