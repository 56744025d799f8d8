//! `--pcap`: writes what the switch did with each frame, as pcapng.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use qcjepsen_nemeses::passage::{DropCause, Outcome, Passage};

use super::deployment::Deployment;
use crate::Node;
use crate::error::{Context, Result};
use crate::store::Note;

const FILE: &str = "frames.pcapng";
/// A full file moves here, replacing the one before.
const OLDER_FILE: &str = "frames.1.pcapng";
const MOST_FILE_BYTES: usize = 64_000_000;

// From the format's specification.
const SECTION_BLOCK: u32 = 0x0a0d_0d0a;
const INTERFACE_BLOCK: u32 = 1;
const NAMES_BLOCK: u32 = 4;
const PACKET_BLOCK: u32 = 6;
const BYTE_ORDER_MARK: u32 = 0x1a2b_3c4d;
const VERSION: u32 = 1;
const UNKNOWN_LENGTH: u32 = u32::MAX;
const ETHERNET: u32 = 1;
const END_OF_LIST: u16 = 0;
const COMMENT_OPTION: u16 = 1;
const IPV4_NAME: u16 = 1;

/// `None` once the run is over.
pub(super) struct Capture(Arc<Mutex<Option<io::Result<Writer>>>>);

impl Capture {
    /// `None` where no switch carries frames.
    pub fn start(deployment: &Deployment) -> Result<Option<Self>> {
        let (records, nodes) = (&deployment.records, &deployment.cluster.nodes);
        let Some(network) = &deployment.addresses.network else { return Ok(None) };
        let path = records.folder.logs().join(FILE);
        let writer = Writer::create(path.clone(), header(nodes), MOST_FILE_BYTES)
            .or_failed(format_args!("cannot create {}", path.display()))?;
        let (shared, epoch) = (Arc::new(Mutex::new(Some(Ok(writer)))), records.epoch);
        let capture = Self(shared.clone());
        network.observe(move |passage| {
            let mut state = shared.lock().expect("a panic ends the process");
            if let Some(Ok(writer)) = &mut *state
                && let Err(error) = writer.write(&packet(passage, epoch))
            {
                *state = Some(Err(error));
            }
        });
        Ok(Some(capture))
    }

    /// The verdict does not rest on it, so a failure is only a warning.
    pub fn finish(self, deployment: &Deployment) {
        let writer = self.0.lock().expect("a panic ends the process").take();
        if let Some(Err(error)) = writer.map(|writer| writer?.file.flush()) {
            deployment.records.note(Note::Warning(format!("logs/{FILE} ends early: {error}")));
        }
    }
}

struct Writer {
    path: PathBuf,
    /// It takes whole blocks, so that the file of a killed run ends with one.
    file: BufWriter<File>,
    header: Vec<u8>,
    bytes: usize,
    most_bytes: usize,
}

impl Writer {
    fn create(path: PathBuf, header: Vec<u8>, most_bytes: usize) -> io::Result<Self> {
        let mut file = File::create(&path)?;
        file.write_all(&header)?;
        Ok(Self { path, file: BufWriter::new(file), bytes: header.len(), header, most_bytes })
    }

    fn write(&mut self, block: &[u8]) -> io::Result<()> {
        if self.bytes + block.len() > self.most_bytes {
            self.file.flush()?;
            fs::rename(&self.path, self.path.with_file_name(OLDER_FILE))?;
            *self = Self::create(self.path.clone(), self.header.clone(), self.most_bytes)?;
        }
        self.bytes += block.len();
        self.file.write_all(block)
    }
}

fn header(nodes: &[Node]) -> Vec<u8> {
    let name = |node: &Node| match node.ip {
        IpAddr::V4(ip) => item(IPV4_NAME, &[&ip.octets(), node.name.as_bytes(), &[0]].concat()),
        IpAddr::V6(_) => Vec::new(),
    };
    let names = Vec::from_iter(nodes.iter().flat_map(name).chain(item(END_OF_LIST, &[])));
    let no_snap_length = 0;
    [
        block(SECTION_BLOCK, &[BYTE_ORDER_MARK, VERSION, UNKNOWN_LENGTH, UNKNOWN_LENGTH], &[]),
        block(INTERFACE_BLOCK, &[ETHERNET, no_snap_length], &[]),
        block(NAMES_BLOCK, &[], &names),
    ]
    .concat()
}

/// Its time is in microseconds on the history's clock.
fn packet(passage: Passage, epoch: Instant) -> Vec<u8> {
    let (time, length) = (epoch.elapsed().as_micros() as u64, passage.bytes.len() as u32);
    let mut rest = padded(passage.bytes.into());
    if let Some(comment) = comment(passage) {
        rest.extend([item(COMMENT_OPTION, comment.as_bytes()), item(END_OF_LIST, &[])].concat());
    }
    let interface = 0;
    block(
        PACKET_BLOCK,
        &[interface, (time >> u32::BITS) as u32, time as u32, length, length],
        &rest,
    )
}

/// `None` for a frame that no fault touched.
fn comment(Passage { outcome, held, .. }: Passage) -> Option<String> {
    let outcome = match outcome {
        Outcome::Delivered => None,
        Outcome::DeliveredCopy => Some("a copy"),
        Outcome::DeliveredReset => Some("a reset by the switch"),
        Outcome::Dropped(DropCause::Cut) => Some("dropped: partition"),
        Outcome::Dropped(DropCause::Loss) => Some("dropped: packet loss"),
        Outcome::Dropped(DropCause::Reset) => Some("dropped: connection reset"),
        Outcome::Dropped(DropCause::Overflow) => Some("dropped: a buffer was full"),
    };
    let milliseconds = held.div_duration_f64(Duration::from_millis(1));
    let held = (!held.is_zero()).then(|| format!("held for {milliseconds:.3} ms"));
    outcome.map(String::from).into_iter().chain(held).reduce(|first, next| first + ", " + &next)
}

/// `rest` is padded.
fn block(kind: u32, fields: &[u32], rest: &[u8]) -> Vec<u8> {
    let length = (size_of::<[u32; 3]>() + size_of_val(fields) + rest.len()) as u32;
    let mut block = Vec::with_capacity(length as usize);
    block.extend([kind, length].iter().chain(fields).flat_map(|word| word.to_le_bytes()));
    block.extend_from_slice(rest);
    block.extend(length.to_le_bytes());
    block
}

/// An option, or a name's record.
fn item(kind: u16, value: &[u8]) -> Vec<u8> {
    padded([&kind.to_le_bytes(), &(value.len() as u16).to_le_bytes(), value].concat())
}

fn padded(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.resize(bytes.len().next_multiple_of(size_of::<u32>()), 0);
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_leaves_two_bounded_files_with_the_last_frames_and_a_header_each() {
        let (folder, header) = (tempfile::tempdir().unwrap(), header(&[]));
        let most_bytes = header.len() + 3 * 16;
        let mut writer =
            Writer::create(folder.path().join(FILE), header.clone(), most_bytes).unwrap();
        let numbered = |number| block(PACKET_BLOCK, &[number], &[]);
        (0..10).for_each(|number| writer.write(&numbered(number)).unwrap());
        drop(writer);
        for (name, numbers) in [(OLDER_FILE, 6..9), (FILE, 9..10)] {
            let expected = [header.clone(), numbers.flat_map(numbered).collect()].concat();
            assert_eq!(fs::read(folder.path().join(name)).unwrap(), expected);
        }
        assert_eq!(folder.path().read_dir().unwrap().count(), 2);
    }
}
