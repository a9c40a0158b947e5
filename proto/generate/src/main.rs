//! Writes `proto/src/generated/` from `proto/proto/`. The code is kept in the repository, so that a
//! build needs neither `protoc` nor a compiler of protocols.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let files = ["worker.proto", "shards.proto", "replies.proto"];
    let descriptors = protox::compile(files, [root.join("proto")])?;
    let generator = tonic_prost_build::configure().bytes(".").out_dir(root.join("src/generated"));
    Ok(generator.compile_fds(descriptors)?)
}
