//! What a check concludes, and the evidence for it.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{History, ModelName, Outcome, Value};

/// Ordered from best to worst, so `max` merges verdicts. In JSON: `true`, `"unknown"`, `false`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Validity {
    Valid,
    Unknown,
    Invalid,
}

impl Serialize for Validity {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Unknown => serializer.serialize_str("unknown"),
            decided => serializer.serialize_bool(*decided == Self::Valid),
        }
    }
}

impl<'de> Deserialize<'de> for Validity {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::Bool(true) => Ok(Self::Valid),
            Value::Bool(false) => Ok(Self::Invalid),
            other if other.as_text() == Some("unknown") => Ok(Self::Unknown),
            other => Err(serde::de::Error::custom(format!(
                "expected true, false or \"unknown\", found {other}"
            ))),
        }
    }
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Verdict {
    pub anomalies: Vec<Anomaly>,
    /// The history holds, or may hold, violations beyond those in `anomalies`.
    pub has_more_anomalies: bool,
    /// Why a part of the history, or all of it, could not be decided.
    pub doubts: Vec<String>,
    /// For a register history that is not linearizable: the causal models that it still meets.
    /// `None` when that was not decided.
    pub still_meets: Option<Vec<ModelName>>,
}

impl Verdict {
    /// A history in which nothing succeeded shows nothing.
    pub(crate) fn doubting_if_idle(mut self, history: &History) -> Self {
        let doubt = "no operation succeeded";
        let is_idle = history.operations().iter().all(|each| each.outcome() != Outcome::Ok);
        if is_idle && !self.doubts.iter().any(|other| other == doubt) {
            self.doubts.push(doubt.into());
        }
        self
    }

    /// A violation outranks any doubt.
    pub fn validity(&self) -> Validity {
        if !self.anomalies.is_empty() {
            Validity::Invalid
        } else if self.doubts.is_empty() {
            Validity::Valid
        } else {
            Validity::Unknown
        }
    }
}

macro_rules! anomaly_kinds {
    ($($variant:ident $name:literal,)*) => {
        /// The name of a violation, as in `report.json`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum AnomalyKind {
            $(#[serde(rename = $name)] $variant,)*
        }

        impl AnomalyKind {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

anomaly_kinds! {
    StaleRead "stale-read",
    NewOldInversion "new-old-inversion",
    LostUpdate "lost-update",
    ReadOfFailedWrite "read-of-failed-write",
    ReadOfUnwrittenValue "read-of-unwritten-value",
    NotLinearizable "not-linearizable",
    CyclicCo "cyclic-co",
    ThinAirRead "thin-air-read",
    WriteCoInitRead "write-co-init-read",
    WriteCoRead "write-co-read",
    CyclicCf "cyclic-cf",
    CyclicHb "cyclic-hb",
    WriteHbInitRead "write-hb-init-read",
    UnexplainedBalance "unexplained-balance",
    MissingTransfer "missing-transfer",
    NegativeBalance "negative-balance",
    Divergence "divergence",
    CoinsNotConserved "coins-not-conserved",
    LostTransfer "lost-transfer",
    UnexpectedExit "unexpected-exit",
    UnavailableAfterHeal "unavailable-after-heal",
}

/// One violation. The prose of `explanation` is rendered from the other fields.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Anomaly {
    pub kind: AnomalyKind,
    pub key: Value,
    /// The counterexample: positions in the history, from 0, ascending.
    pub events: Vec<usize>,
    pub explanation: String,
    /// Such as "stale read on key 7".
    pub title: String,
    pub steps: Vec<Step>,
    pub arrows: Vec<Arrow>,
    /// The contradiction that the steps lead to.
    pub conclusion: String,
    /// Likely slips, and circumstances such as the faults of that moment.
    pub notes: Vec<String>,
    /// Values to be seen side by side.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub table: Option<Table>,
}

/// One sentence about one operation, or about none.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Step {
    pub text: String,
    /// The operation's invocation and completion.
    pub events: Vec<usize>,
}

/// An ordering between two operations, each named by the position of its invocation.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Arrow {
    pub from: usize,
    pub to: usize,
    /// A few words, such as "read by" or "finished before".
    pub label: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Table {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Anomaly {
    pub fn new(
        kind: AnomalyKind,
        key: Value,
        title: impl Into<String>,
        conclusion: impl Into<String>,
    ) -> Self {
        Self {
            kind,
            key,
            events: Vec::new(),
            explanation: String::new(),
            title: title.into(),
            steps: Vec::new(),
            arrows: Vec::new(),
            conclusion: conclusion.into(),
            notes: Vec::new(),
            table: None,
        }
        .rendered()
    }

    /// Adds a step, and its events to the counterexample.
    pub fn with_step(
        mut self,
        text: impl Into<String>,
        events: impl IntoIterator<Item = usize>,
    ) -> Self {
        let step = Step { text: text.into(), events: events.into_iter().collect() };
        self = self.with_events(step.events.iter().copied());
        self.steps.push(step);
        self.rendered()
    }

    /// Adds events to the counterexample without a word about them.
    pub fn with_events(mut self, events: impl IntoIterator<Item = usize>) -> Self {
        self.events.extend(events);
        self.events.sort_unstable();
        self.events.dedup();
        self
    }

    pub fn with_arrow(mut self, from: usize, to: usize, label: impl Into<String>) -> Self {
        self.arrows.push(Arrow { from, to, label: label.into() });
        self
    }

    pub fn with_note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self.rendered()
    }

    pub fn with_table(mut self, columns: Vec<String>, rows: Vec<Vec<String>>) -> Self {
        self.table = Some(Table { columns, rows });
        self
    }

    fn rendered(mut self) -> Self {
        let width =
            self.steps.iter().map(|step| step.text.chars().count()).max().unwrap_or(0).min(72);
        let steps = self.steps.iter().map(|step| match step.events.as_slice() {
            [] => step.text.clone(),
            [only] => format!("{:width$}  (event {only})", step.text),
            [first, .., last] => format!("{:width$}  (events {first}-{last})", step.text),
        });
        let lines = steps.chain([self.conclusion.clone()]).chain(self.notes.iter().cloned());
        self.explanation = lines.fold(self.title.clone(), |text, line| text + "\n  " + &line);
        self
    }
}
