//! What is left of a log's old lines: all those of rare kinds, and an even sample of the others.

use std::collections::HashMap;

use qcjepsen_support::LineKind;

const MOST_BYTES: usize = 2_000_000;
const MOST_OF_A_KIND: usize = 256;

#[derive(Debug, Default)]
struct Sample {
    seen: u64,
    /// One line in two to the power of this is kept.
    halvings: u32,
    /// Each with its number in the log.
    lines: Vec<(u64, Box<str>)>,
}

impl Sample {
    /// Gives the bytes that it has freed. The first line always stays.
    fn thin_to(&mut self, most: usize) -> usize {
        let mut freed = 0;
        while self.lines.len() > most {
            self.halvings += 1;
            let mut keeps = false;
            self.lines.retain(|(_, line)| {
                keeps = !keeps;
                freed += if keeps { 0 } else { line.len() };
                keeps
            });
        }
        freed
    }
}

#[derive(Debug)]
pub(super) struct RareLines {
    samples: HashMap<LineKind, Sample>,
    /// It falls whenever the samples together grow too large.
    most_of_a_kind: usize,
    bytes: usize,
    count: u64,
}

impl Default for RareLines {
    fn default() -> Self {
        Self { samples: HashMap::new(), most_of_a_kind: MOST_OF_A_KIND, bytes: 0, count: 0 }
    }
}

impl RareLines {
    /// How many lines it has been shown.
    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn add(&mut self, kind: LineKind, line: &str) {
        self.count += 1;
        while self.bytes + line.len() > MOST_BYTES {
            if self.most_of_a_kind == 1 {
                return;
            }
            self.most_of_a_kind /= 2;
            let freed = self.samples.values_mut().map(|it| it.thin_to(self.most_of_a_kind));
            self.bytes -= freed.sum::<usize>();
        }
        let sample = self.samples.entry(kind).or_default();
        if sample.seen.trailing_zeros() >= sample.halvings {
            sample.lines.push((self.count, line.into()));
            self.bytes += line.len();
            self.bytes -= sample.thin_to(self.most_of_a_kind);
        }
        sample.seen += 1;
    }

    /// Those that it keeps of the first `count` lines, in their order.
    pub fn among_the_first(&self, count: u64) -> String {
        let lines = self.samples.values().flat_map(|sample| &sample.lines);
        let mut lines = Vec::from_iter(lines.filter(|(number, _)| *number <= count));
        lines.sort_unstable_by_key(|(number, _)| *number);
        lines.into_iter().map(|(_, line)| &**line).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kept(lines: impl Iterator<Item = String>) -> String {
        let mut rare = RareLines::default();
        lines.for_each(|line| rare.add(LineKind::of(&line), &(line + "\n")));
        rare.among_the_first(u64::MAX)
    }

    #[test]
    fn a_rare_line_stays_in_its_place_among_an_even_sample_of_a_flood() {
        let line = |n| if n == 1000 { "rollback".into() } else { format!("served {n}") };
        let kept = kept((0..100_000).map(line));
        assert!(kept.starts_with("served 0\nserved 512\nrollback\nserved 1025\n"), "{kept}");
        assert!(kept.ends_with("served 99841\n"), "{kept}");
    }

    #[test]
    fn lines_that_are_all_of_different_kinds_are_bounded_too() {
        let word = |n: u32| n.to_string().bytes().map(|it| char::from(it + 49)).collect::<String>();
        let kept = kept((0..50_000).map(|n| format!("{} {}", word(n), "-".repeat(100))));
        assert!((MOST_BYTES - 200..=MOST_BYTES).contains(&kept.len()), "{}", kept.len());
    }
}
