use std::fs;
use std::path::Path;

use tempfile::TempDir;

use super::disk::{DATABASE, Disk, UNFINISHED, WITNESS};
use super::witness::Witness;
use super::{Store, StoreError, StoredPair};

/// The bytes of an open store's files, which is what SIGKILL leaves.
#[derive(Clone)]
struct Image {
    database: Vec<u8>,
    witness: Vec<u8>,
}

impl Image {
    fn of(folder: &Path) -> Self {
        let [database, witness] = [DATABASE, WITNESS].map(|name| fs::read(folder.join(name)));
        Self { database: database.unwrap(), witness: witness.unwrap() }
    }

    fn open(&self) -> Result<Vec<StoredPair>, StoreError> {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join(DATABASE), &self.database).unwrap();
        fs::write(folder.path().join(WITNESS), &self.witness).unwrap();
        Disk::open(folder.path()).map(|(_, entries)| entries)
    }

    /// Whether it is refused as damaged. If not, it must hold exactly these entries.
    fn is_refused_or_holds(&self, entries: &[StoredPair]) -> bool {
        match self.open() {
            Ok(found) => assert_eq!(found, entries),
            Err(StoreError::Damaged { .. }) => return true,
            Err(other) => panic!("{other}"),
        }
        false
    }
}

fn entry(key: u8, value: u8) -> StoredPair {
    (vec![key], vec![value; 8])
}

/// The image after each of five commits, and the entries at the end.
fn five_commits() -> (Vec<Image>, Vec<StoredPair>) {
    let folder = TempDir::new().unwrap();
    let (mut disk, _) = Disk::open(folder.path()).unwrap();
    let entries: Vec<_> = (1..=5).map(|key| entry(key, 0xA0 + key)).collect();
    let commit = |entry| {
        disk.commit([entry]).unwrap();
        Image::of(folder.path())
    };
    (entries.iter().map(commit).collect(), entries)
}

#[tokio::test]
async fn what_was_put_survives_a_kill_and_the_later_put_wins() {
    let folder = TempDir::new().unwrap();
    let (store, found) = Store::open(Some(folder.path())).unwrap();
    assert_eq!(found, []);
    for value in 0..100 {
        drop(store.put(vec![entry(value % 2, value)]));
    }
    store.put(Vec::new()).await;
    assert_eq!(Image::of(folder.path()).open().unwrap(), [entry(0, 98), entry(1, 99)]);
}

#[test]
fn a_kill_between_a_commit_and_its_witness_is_no_damage() {
    let (images, entries) = five_commits();
    let image = Image { witness: images[3].witness.clone(), ..images[4].clone() };
    assert_eq!(image.open().unwrap(), entries);
}

#[test]
fn a_kill_at_any_step_of_the_first_creation_is_no_damage() {
    for steps in 0..4 {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join(UNFINISHED), vec![7; steps * 100]).unwrap();
        match steps {
            2 => fs::write(folder.path().join(WITNESS), []).unwrap(),
            3 => drop(Witness::open(&folder.path().join(WITNESS), 0).unwrap()),
            _ => {}
        }
        assert_eq!(Disk::open(folder.path()).unwrap().1, []);
    }
}

#[test]
fn a_database_that_went_back_a_commit_is_refused() {
    let (images, _) = five_commits();
    let image = Image { witness: images[4].witness.clone(), ..images[3].clone() };
    let message = image.open().unwrap_err().to_string();
    assert!(message.ends_with("is damaged: it holds 4 commits, but 5 were made"), "{message}");
}

#[test]
fn a_store_that_lacks_one_of_its_files_is_refused() {
    for name in [DATABASE, WITNESS] {
        let folder = TempDir::new().unwrap();
        Disk::open(folder.path()).unwrap().0.commit([&entry(1, 1)]).unwrap();
        fs::remove_file(folder.path().join(name)).unwrap();
        assert!(matches!(Disk::open(folder.path()), Err(StoreError::Damaged { .. })), "{name}");
    }
}

#[test]
fn a_truncated_store_is_refused_unless_nothing_was_lost() {
    let (images, entries) = five_commits();
    let whole = &images[4];
    for length in [0, 1, 100].into_iter().chain((2048..whole.database.len()).step_by(2048)) {
        let image = Image { database: whole.database[..length].to_vec(), ..whole.clone() };
        assert!(image.is_refused_or_holds(&entries) || length > 4096, "{length}");
    }
    for length in 0..whole.witness.len() {
        let image = Image { witness: whole.witness[..length].to_vec(), ..whole.clone() };
        assert!(image.is_refused_or_holds(&entries), "{length}");
    }
}

#[test]
fn a_flipped_bit_is_refused_unless_nothing_was_lost() {
    let (images, entries) = five_commits();
    let whole = &images[4];
    let flip = |bit: usize| {
        let mut image = whole.clone();
        image.database[bit / 8] ^= 1 << (bit % 8);
        image.is_refused_or_holds(&entries)
    };
    // The header's first bytes choose the current commit and lay out the file.
    let mut rng = fastrand::Rng::with_seed(1);
    let used: Vec<_> = (0..whole.database.len()).filter(|&at| whole.database[at] != 0).collect();
    let anywhere = (0..100).map(|_| used[rng.usize(..used.len())] * 8 + rng.usize(..8));
    assert!((64..256).chain(anywhere).filter(|&bit| flip(bit)).count() > 0);

    let newest = whole.database.windows(8).position(|bytes| bytes == entries[4].1).unwrap();
    assert!(flip(newest * 8), "the last commit was damaged");
    for byte in 0..whole.witness.len() {
        let mut image = whole.clone();
        image.witness[byte] ^= 1;
        assert!(image.is_refused_or_holds(&entries));
    }
}
