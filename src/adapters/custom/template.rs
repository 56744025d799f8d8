//! Text with placeholders. All are resolved when the file is read, so filling them in cannot fail.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::Path;

use qcjepsen_nemeses::members::Standing;

use super::designs::{Definition, Design};
use super::file::{ListTable, Mistake, Text};
use super::layout::{Group, checked_name, find_group};
use super::search_path::SearchPath;
use crate::error::unknown_name;
use crate::{Cluster, Node, Role};

/// The placeholders that may follow a node's name, as in `{n1.address}`.
const OF_A_NODE: &[&str] = &["name", "number", "ip", "port", "address", "data"];
const OF_THE_RUN: &[&str] = &["peers", "nodes", "count", "dir", "design", "seed", "op-timeout"];

#[derive(Clone, Copy)]
enum Fact {
    Name,
    Number,
    Ip,
    Port(usize),
    Address(usize),
    Data,
}

#[derive(Clone)]
struct List {
    members: Vec<String>,
    /// Leave out the node that the list is for.
    others: bool,
    /// Keep to the members of the moment, and those that are joining.
    is_current: bool,
    each: Template,
    separator: String,
}

#[derive(Clone)]
enum Part {
    Fixed(OsString),
    Own(Fact),
    /// Of the member that the command goes through.
    Via(Fact),
    List(List),
    Seed,
    OpTimeout,
    Pid,
}

#[derive(Clone)]
pub(super) struct Template(Vec<Part>);

impl Template {
    pub fn fill(&self, node: &Node, cluster: &Cluster) -> OsString {
        self.0.iter().map(|part| part.fill(node, cluster)).collect()
    }

    pub fn has_via(&self) -> bool {
        self.0.iter().any(|part| matches!(part, Part::Via(_)))
    }

    /// The text, if it is the same for every node.
    pub fn fixed(&self) -> Option<OsString> {
        let fixed =
            |part: &Part| if let Part::Fixed(text) = part { Some(text.clone()) } else { None };
        self.0.iter().map(fixed).collect()
    }
}

impl From<OsString> for Template {
    fn from(text: OsString) -> Self {
        Self(vec![Part::Fixed(text)])
    }
}

impl Part {
    fn fill(&self, node: &Node, cluster: &Cluster) -> OsString {
        let is_digit = |character: char| character.is_ascii_digit();
        match self {
            Self::Fixed(text) => text.clone(),
            Self::Own(Fact::Name) => (&node.name).into(),
            Self::Own(Fact::Number) => {
                node.name[node.name.trim_end_matches(is_digit).len()..].into()
            }
            Self::Own(Fact::Ip) => node.ip.to_string().into(),
            Self::Own(Fact::Port(index)) => node.ports[*index].to_string().into(),
            Self::Own(Fact::Address(index)) => node.address_of(*index).to_string().into(),
            Self::Own(Fact::Data) => (&node.data_dir).into(),
            Self::Via(fact) => Self::Own(*fact).fill(cluster.via().unwrap_or(node), cluster),
            Self::Seed => cluster.seed.to_string().into(),
            Self::OpTimeout => cluster.operation_timeout.as_secs_f64().to_string().into(),
            Self::Pid => cluster.process.map(|id| id.to_string()).unwrap_or_default().into(),
            Self::List(list) => {
                let names = list.members.iter().filter(|name| !list.others || **name != node.name);
                let is_out = |name: &str| {
                    matches!(cluster.members.standing(name), Standing::Spare | Standing::Removed)
                };
                let names = names.filter(|name| !(list.is_current && is_out(name)));
                let members = names.filter_map(|name| cluster.node(name));
                let items: Vec<_> = members.map(|member| list.each.fill(member, cluster)).collect();
                items.join(list.separator.as_ref())
            }
        }
    }
}

impl List {
    fn of(members: Vec<String>, others: bool, fact: Fact) -> Part {
        let each = Template(vec![Part::Own(fact)]);
        Part::List(Self { members, others, is_current: false, each, separator: ",".into() })
    }
}

/// What placeholders can refer to.
#[derive(Clone)]
pub(super) struct Scope<'a> {
    pub groups: &'a [Group],
    /// The folder of the system file.
    pub folder: &'a Path,
    pub search_path: &'a SearchPath,
    design: &'a Design,
    lists: BTreeMap<String, List>,
    has_via: bool,
    has_pid: bool,
}

impl<'a> Scope<'a> {
    pub fn new(
        groups: &'a [Group],
        folder: &'a Path,
        search_path: &'a SearchPath,
        design: &'a Design,
        tables: &BTreeMap<Text, ListTable>,
    ) -> Result<Self, Mistake> {
        let scope = Self {
            groups,
            folder,
            search_path,
            design,
            lists: BTreeMap::new(),
            has_via: false,
            has_pid: false,
        };
        for name in tables.keys().chain(design.placeholders.keys()) {
            if OF_A_NODE.iter().chain(OF_THE_RUN).any(|taken| taken == name.get_ref()) {
                return Err(Mistake::at(
                    name,
                    format!("{{{name}}} is built in; choose another name"),
                ));
            } else if tables.contains_key(name) && design.placeholders.contains_key(name) {
                return Err(Mistake::at(
                    name,
                    format!("{{{name}}} is both a list and a placeholder"),
                ));
            }
            checked_name(name)?;
        }
        let mut lists = BTreeMap::new();
        for (name, table) in tables {
            let group = find_group(groups, &table.role)?;
            let spares = group.spares.iter().filter(|_| table.current).map(|it| it.name.clone());
            let list = List {
                members: member_names(group).into_iter().chain(spares).collect(),
                others: table.others,
                is_current: table.current,
                each: scope.parse(&table.each, group)?,
                separator: table.separator.clone().unwrap_or_else(|| ",".into()),
            };
            lists.insert(name.get_ref().clone(), list);
        }
        Ok(Self { lists, ..scope })
    }

    /// For the commands of actions and of the membership.
    pub fn with_via(&self) -> Self {
        Self { has_via: true, ..self.clone() }
    }

    /// For the command of a dump.
    pub fn with_pid(&self) -> Self {
        Self { has_pid: true, ..self.clone() }
    }

    /// Reads text that is to be filled in for the nodes of `group`.
    pub fn parse(&self, text: &Text, group: &Group) -> Result<Template, Mistake> {
        self.parse_within(&[], text, group)
    }

    /// Reads text that is the same for every node.
    pub fn fixed_text(&self, text: &Text) -> Result<String, Mistake> {
        let fixed = self.parse(text, &self.groups[0])?.fixed();
        let why = "this text is the same for every node, so it can hold no placeholder of one";
        Ok(fixed.ok_or_else(|| Mistake::at(text, why))?.to_string_lossy().into_owned())
    }

    /// The arguments that a word of a command stands for.
    pub fn arguments<'w>(&'w self, word: &'w Text) -> &'w [Text] {
        let name = word.get_ref().strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
        match name.and_then(|name| self.design.placeholders.get(name)) {
            Some(Definition::Arguments(arguments)) => arguments,
            _ => std::slice::from_ref(word),
        }
    }

    /// `outer` are the placeholders whose definitions lead to this text.
    fn parse_within(
        &self,
        outer: &[&str],
        text: &Text,
        group: &Group,
    ) -> Result<Template, Mistake> {
        let mistake = |why| Mistake::at(text, format!("{why}. Write {{{{ or }}}} for a brace."));
        let mut rest = text.get_ref().as_str();
        if rest.contains('\0') {
            return Err(Mistake::at(text, "the text holds a NUL character"));
        }
        let mut parts = Vec::new();
        while let Some(brace) = rest.find(['{', '}']) {
            let (before, from_brace) = rest.split_at(brace);
            parts.push(Part::Fixed(before.into()));
            if from_brace.starts_with("{{") || from_brace.starts_with("}}") {
                parts.push(Part::Fixed(from_brace[..1].into()));
                rest = &from_brace[2..];
                continue;
            }
            let closed = from_brace.strip_prefix('{').and_then(|open| open.split_once('}'));
            let (inside, after) = closed.ok_or_else(|| mistake("a brace has no partner".into()))?;
            match self.design.placeholders.get(inside) {
                None => parts.push(self.placeholder(inside, group).map_err(mistake)?),
                Some(_) if outer.contains(&inside) => {
                    return Err(Mistake::at(text, format!("{{{inside}}} is defined by itself")));
                }
                Some(Definition::Text(definition)) => {
                    parts.extend(
                        self.parse_within(&[outer, &[inside]].concat(), definition, group)?.0,
                    );
                }
                Some(Definition::Arguments(_)) => {
                    let why = format!(
                        "{{{inside}}} is a list, so it must be a whole argument of a command"
                    );
                    return Err(Mistake::at(text, why));
                }
            }
            rest = after;
        }
        parts.push(Part::Fixed(rest.into()));
        Ok(Template(parts))
    }

    /// Reads `word`, `word:port`, `node.word` or `node.word:port`.
    fn placeholder(&self, inside: &str, group: &Group) -> Result<Part, String> {
        let (word, port) = inside.split_once(':').map_or((inside, None), |(a, b)| (a, Some(b)));
        let unknown =
            || unknown_name("fact of a node", inside, OF_A_NODE.iter().copied()).to_string();
        if let Some(word) = word.strip_prefix("via.") {
            let replicas = Vec::from_iter(self.groups.iter().filter(|it| it.kind == Role::Replica));
            return match replicas.as_slice() {
                _ if !self.has_via => Err(format!(
                    "{{{inside}}} works only in the commands of an action or of [role.membership]"
                )),
                [replicas] => Ok(Part::Via(fact(word, port, replicas)?.ok_or_else(unknown)?)),
                _ => Err(format!("{{{inside}}} needs exactly one role of kind \"replica\"")),
            };
        }
        if let Some((node, word)) = word.split_once('.') {
            let group = self.groups.iter().find(|group| group.has(node)).ok_or_else(|| {
                let known = self.groups.iter().flat_map(|group| &group.nodes);
                unknown_name("node", node, known.map(|spec| spec.name.as_str())).to_string()
            })?;
            let fact = fact(word, port, group)?.ok_or_else(unknown)?;
            return Ok(List::of(vec![node.into()], false, fact));
        }
        if let Some(fact) = fact(word, port, group)? {
            return Ok(Part::Own(fact));
        }
        if word == "peers" || word == "nodes" {
            let address = Fact::Address(group.port(port)?);
            return Ok(List::of(member_names(group), word == "peers", address));
        }
        Ok(match inside {
            "count" => Part::Fixed(group.nodes.len().to_string().into()),
            "dir" => Part::Fixed(self.folder.into()),
            "design" => Part::Fixed(
                self.design.name.as_ref().ok_or("{design} needs a list of designs")?.into(),
            ),
            "seed" => Part::Seed,
            "op-timeout" => Part::OpTimeout,
            // A file may have a list of that name.
            "pid" if !self.lists.contains_key(inside) => {
                self.has_pid.then_some(Part::Pid).ok_or("{pid} works only in a role's dump")?
            }
            _ => Part::List(self.lists.get(inside).cloned().ok_or_else(|| {
                let built_in = OF_A_NODE.iter().chain(OF_THE_RUN).copied();
                let own = self.design.placeholders.keys().map(Text::get_ref);
                let known = built_in.chain(self.lists.keys().chain(own).map(String::as_str));
                unknown_name("placeholder", inside, known).to_string()
            })?),
        })
    }
}

fn fact(word: &str, port: Option<&str>, group: &Group) -> Result<Option<Fact>, String> {
    Ok(Some(match (word, port) {
        ("name", None) => Fact::Name,
        ("number", None) => Fact::Number,
        ("ip", None) => Fact::Ip,
        ("data", None) => Fact::Data,
        ("port", _) => Fact::Port(group.port(port)?),
        ("address", _) => Fact::Address(group.port(port)?),
        _ => return Ok(None),
    }))
}

fn member_names(group: &Group) -> Vec<String> {
    group.nodes.iter().map(|spec| spec.name.clone()).collect()
}
