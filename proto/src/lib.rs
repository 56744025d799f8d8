//! The gRPC protocols of the built-in systems and of etcd.

// The code is generated, and the `.proto` files describe it.
#![allow(missing_docs)]

pub mod names {
    tonic::include_proto!("qcjepsen.names");
}

pub mod qc {
    tonic::include_proto!("qcjepsen.qc");
}

pub mod gossip {
    tonic::include_proto!("qcjepsen.gossip");
}

pub mod etcd {
    tonic::include_proto!("etcdserverpb");
}

/// Follows what the etcd client needs, so it is no interface of the project.
#[doc(hidden)]
pub mod etcd_kv {
    tonic::include_proto!("etcd_kv/etcdserverpb");
}
