//! End-to-end tests of the real binary.

mod arguments;
mod check;
mod designs;
mod etcd;
mod faults;
mod gossip;
mod library;
mod lifecycle;
mod machine;
mod maelstrom;
mod redis;
mod reports;
mod suite;
mod support;
mod system_file;
