//! A system file as it is written, with the place of each value.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use serde::Deserialize;
use toml::Spanned;

use crate::Role;
use crate::host::text_file::line_at;
use crate::settings::units::parse_positive_duration;
use crate::system::operations::JoinOrder;

pub(super) type Text = Spanned<String>;
pub(super) type Words = Spanned<Vec<Text>>;
pub(super) type AnyValue = Spanned<toml::Value>;

/// What is wrong with a file, and at which bytes.
#[derive(Clone, Debug)]
pub(super) struct Mistake {
    pub span: Option<Range<usize>>,
    pub message: String,
}

impl Mistake {
    pub fn at<T>(place: &Spanned<T>, message: impl ToString) -> Self {
        Self { span: Some(place.span()), message: message.to_string() }
    }

    pub fn anywhere(message: impl ToString) -> Self {
        Self { span: None, message: message.to_string() }
    }

    /// `path:line: message`
    pub fn describe(&self, path: &str, source: &str) -> String {
        let line = self.span.as_ref().map(|span| format!(":{}", line_at(source, span.start)));
        format!("{path}{}: {}", line.unwrap_or_default(), self.message)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct File {
    #[serde(rename = "format")]
    _format: Option<i64>,
    pub name: Option<Text>,
    pub workloads: Option<Words>,
    #[serde(default)]
    pub designs: Vec<String>,
    #[serde(default, rename = "design")]
    pub design_tables: BTreeMap<Text, BTreeMap<Text, AnyValue>>,
    #[serde(default)]
    pub versions: Vec<Text>,
    #[serde(default, rename = "version")]
    pub version_tables: BTreeMap<Text, BTreeMap<Text, AnyValue>>,
    pub rollback: Option<Spanned<bool>>,
    #[serde(rename = "file-system")]
    pub file_system: Option<FileSystem>,
    #[serde(default, rename = "action")]
    pub actions: BTreeMap<Text, ActionTable>,
    #[serde(default)]
    pub placeholders: BTreeMap<Text, AnyValue>,
    #[serde(default)]
    pub choices: BTreeMap<Text, Spanned<Vec<AnyValue>>>,
    #[serde(default)]
    pub sizes: Vec<Spanned<usize>>,
    #[serde(default)]
    pub path: Vec<Text>,
    pub package: Option<Text>,
    pub setup: Option<Words>,
    pub settle: Option<Words>,
    #[serde(default)]
    pub causal: bool,
    pub tolerates: Option<Words>,
    pub consistency: Option<AnyValue>,
    pub availability: Option<AnyValue>,
    pub max_outage: Option<AnyValue>,
    pub serves_without: Option<AnyValue>,
    pub delivery: Option<AnyValue>,
    pub op_timeout: Option<AnyValue>,
    pub nemesis_interval: Option<AnyValue>,
    pub ready_limit: Option<AnyValue>,
    pub recovery_limit: Option<AnyValue>,
    #[serde(rename = "role")]
    pub roles: Vec<RoleTable>,
    #[serde(default)]
    pub lists: BTreeMap<Text, ListTable>,
    pub client: Spanned<ClientTable>,
    #[serde(default, rename = "workload")]
    pub workload_tables: BTreeMap<Text, Spanned<WorkloadTable>>,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(super) enum FileSystem {
    Ext4,
    Posix,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ActionTable {
    pub command: Words,
    pub confirm: Option<Words>,
    pub undo: Option<Words>,
    pub limit: Option<AnyValue>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct MembershipTable {
    pub spares: Option<Spanned<usize>>,
    #[serde(default)]
    pub order: JoinOrder,
    pub init: Option<Vec<Words>>,
    pub command: Option<Words>,
    pub add: Option<Words>,
    pub remove: Words,
    pub list: Words,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct StopTable {
    pub signal: Option<Text>,
    pub command: Option<Words>,
    pub limit: Option<AnyValue>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct WorkloadTable {
    pub keys: Option<Spanned<u32>>,
    #[serde(default)]
    pub models: Vec<Text>,
    pub checker: Option<Words>,
    pub operations: Vec<OperationTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct OperationTable {
    pub f: Text,
    pub weight: Option<Spanned<u32>>,
    #[serde(default)]
    pub read_only: bool,
    pub value: Option<AnyValue>,
    #[serde(default)]
    pub phase: Phase,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Phase {
    SetUp,
    #[default]
    Load,
    Final,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct RoleTable {
    pub name: Text,
    pub kind: Option<Role>,
    pub count: Option<Spanned<usize>>,
    pub beside: Option<Text>,
    #[serde(default)]
    pub stage: u32,
    pub ports: Option<Words>,
    pub uid: Option<Spanned<u32>>,
    #[serde(default)]
    pub init: Vec<Words>,
    pub command: Words,
    pub first_command: Option<Words>,
    pub first_node: Option<FirstNodeTable>,
    #[serde(default)]
    pub env: BTreeMap<Text, Text>,
    #[serde(default)]
    pub files: BTreeMap<Text, Text>,
    pub ready: Option<Spanned<CheckTable>>,
    pub leader: Option<Spanned<CheckTable>>,
    pub stop: Option<StopTable>,
    pub dump: Option<Words>,
    pub version_command: Option<Words>,
    pub faults: Option<Spanned<bool>>,
    pub membership: Option<MembershipTable>,
}

/// Each key replaces the role's.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct FirstNodeTable {
    pub init: Option<Vec<Words>>,
    pub command: Option<Words>,
    pub first_command: Option<Words>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CheckTable {
    pub port: Option<Text>,
    pub send: Option<Text>,
    pub http: Option<Text>,
    pub command: Option<Words>,
    pub expect: Option<Text>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ListTable {
    pub role: Text,
    pub each: Text,
    pub separator: Option<String>,
    #[serde(default)]
    pub others: bool,
    #[serde(default)]
    pub current: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Protocol {
    JsonLines,
    Etcd,
    Redis,
    RedisSentinel,
    Postgres,
    Mysql,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct ClientTable {
    pub protocol: Option<Protocol>,
    pub command: Option<Words>,
    #[serde(default)]
    pub env: BTreeMap<Text, Text>,
    pub role: Option<Text>,
    pub port: Option<Text>,
    pub master_name: Option<String>,
    pub updates_to: Option<Text>,
    pub reads_to: Option<Text>,
    pub late_acks: Option<Spanned<bool>>,
    pub start_limit: Option<AnyValue>,
    pub user: Option<Text>,
    pub password: Option<Text>,
    pub database: Option<Text>,
    pub isolation: Option<Text>,
    #[serde(default)]
    pub session: Vec<Text>,
}

impl File {
    pub fn parse(source: &str) -> Result<Self, Mistake> {
        #[derive(Deserialize)]
        struct Header {
            format: Option<Spanned<i64>>,
        }
        let mistake = |error: toml::de::Error| Mistake {
            // A key that the whole file lacks has no place.
            span: error.span().filter(|span| span.end > 0),
            message: error.message().into(),
        };
        // A later format's keys are unknown here, so its number is the better complaint.
        match toml::from_str::<Header>(source).map_err(mistake)?.format {
            Some(format) if *format.get_ref() != 1 => {
                Err(Mistake::at(&format, "this version of qcjepsen reads only format = 1"))
            }
            _ => toml::from_str(source).map_err(mistake),
        }
    }
}

pub(super) fn duration(given: &Option<AnyValue>, usual: Duration) -> Result<Duration, Mistake> {
    let Some(given) = given else { return Ok(usual) };
    let text = given.get_ref().as_str().map_or_else(|| given.get_ref().to_string(), Into::into);
    parse_positive_duration(&text).map_err(|why| Mistake::at(given, why))
}

pub(super) fn optional_duration(given: &Option<AnyValue>) -> Result<Option<Duration>, Mistake> {
    given.as_ref().map(|_| duration(given, Duration::ZERO)).transpose()
}
