//! Compiles `protos/` without `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=protos");
    let descriptors =
        protox::compile(["names.proto", "qc.proto", "gossip.proto", "etcd.proto"], ["protos"])?;
    tonic_prost_build::configure().compile_fds(descriptors)?;

    // It shares its package's name with etcd.proto, so its code needs a folder of its own.
    let folder = std::path::Path::new(&std::env::var("OUT_DIR")?).join("etcd_kv");
    std::fs::create_dir_all(&folder)?;
    let descriptors = protox::compile(["etcd_kv.proto"], ["protos"])?;
    tonic_prost_build::configure().build_server(false).out_dir(folder).compile_fds(descriptors)?;
    Ok(())
}
