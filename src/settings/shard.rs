//! One machine's part of a suite or a hunt.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

pub(crate) const SHARD_HELP: &str = "Make only part I of N, counted from 1; `qcjepsen merge` joins the parts. \
    With auto/N, I comes from a Kubernetes indexed Job or a Slurm array; Slurm also takes plain auto";

/// Counts from 0.
const KUBERNETES_INDEX: &str = "JOB_COMPLETION_INDEX";
const SLURM_INDEX: &str = "SLURM_ARRAY_TASK_ID";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Shard {
    /// From 1.
    pub number: usize,
    pub count: usize,
}

impl Shard {
    pub const WHOLE: Self = Self { number: 1, count: 1 };

    fn parse(text: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Self, String> {
        let refusal = || "expected I/N with I from 1 to N, such as 1/4, or auto/N".to_owned();
        let (number, count) = match text.split_once('/') {
            Some((number, count)) => (number, Some(count.parse().map_err(|_| refusal())?)),
            None => (text, None),
        };
        let shard = match number {
            "auto" => Self::of_engine(count, variable)?,
            _ => Self {
                number: number.parse().map_err(|_| refusal())?,
                count: count.ok_or_else(refusal)?,
            },
        };
        Some(shard).filter(|it| (1..=it.count).contains(&it.number)).ok_or_else(|| match number {
            "auto" => format!("this is job {} of the array, which is more than N", shard.number),
            _ => refusal(),
        })
    }

    fn of_engine(
        count: Option<usize>,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Self, String> {
        let read = |name: &str| {
            let parse = |text: String| {
                let number = text.parse::<u32>().map(|number| number as usize);
                number.map_err(|_| format!("{name} is {text:?}, not a whole number"))
            };
            variable(name).map(parse).transpose()
        };
        let demand = |name: &str| read(name)?.ok_or_else(|| format!("{name} is not set"));
        if let Some(index) = read(SLURM_INDEX)? {
            let (first, last) = (demand("SLURM_ARRAY_TASK_MIN")?, demand("SLURM_ARRAY_TASK_MAX")?);
            let step = read("SLURM_ARRAY_TASK_STEP")?.unwrap_or(1).max(1);
            let place = |index: usize| index.saturating_sub(first) / step + 1;
            if place(last) != demand("SLURM_ARRAY_TASK_COUNT")? {
                return Err("the Slurm array has gaps; use a range such as --array=1-8".into());
            }
            return Ok(Self { number: place(index), count: count.unwrap_or(place(last)) });
        }
        match (read(KUBERNETES_INDEX)?, count) {
            (Some(index), Some(count)) => Ok(Self { number: index + 1, count }),
            (Some(_), None) => {
                Err("Kubernetes does not tell a pod the Job's completions; give auto/N".into())
            }
            (None, _) => Err(format!(
                "neither {KUBERNETES_INDEX} nor {SLURM_INDEX} is set; give I/N, such as 1/4"
            )),
        }
    }
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::parse(text, |name| std::env::var(name).ok())
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}", self.number, self.count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(text: &str, variables: &[(&str, &str)]) -> String {
        let variable = |name: &str| {
            variables.iter().find(|(end, _)| name.ends_with(end)).map(|it| it.1.to_owned())
        };
        Shard::parse(text, variable).map_or_else(|problem| problem, |shard| shard.to_string())
    }

    #[test]
    fn the_index_of_either_engine_becomes_a_number_from_one() {
        let slurm = |id, min, max, step, count| {
            [("_ID", id), ("_MIN", min), ("_MAX", max), ("_STEP", step), ("_COUNT", count)]
        };
        assert_eq!(parsed("auto", &slurm("0", "0", "3", "1", "4")), "1/4");
        assert_eq!(parsed("auto/4", &slurm("4", "1", "4", "1", "4")), "4/4");
        assert_eq!(parsed("auto", &slurm("15", "5", "25", "10", "3")), "2/3");
        assert!(parsed("auto", &slurm("7", "1", "7", "1", "3")).contains("gaps"));
        assert_eq!(parsed("auto/8", &[("_INDEX", "0")]), "1/8");
        assert_eq!(parsed("2/3", &[("_INDEX", "0")]), "2/3");
    }

    #[test]
    fn a_refusal_says_what_is_missing() {
        assert!(parsed("auto", &[("_INDEX", "0")]).contains("give auto/N"));
        assert!(parsed("auto/2", &[("_INDEX", "2")]).contains("job 3"));
        assert!(parsed("auto/2", &[("_INDEX", "x")]).contains("JOB_COMPLETION_INDEX is \"x\""));
        assert!(parsed("auto/2", &[]).contains("neither"));
        for text in ["0/2", "3/2", "1", "1/x"] {
            assert!(parsed(text, &[]).starts_with("expected I/N"), "{text}");
        }
    }
}
