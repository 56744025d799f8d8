//! What a hunt may draw from: the nemeses and workloads that the system promises, within the given flags.

use clap::ValueEnum;
use qcjepsen_nemeses::{Family, Scope, Spec, parse_nemeses_among};
use qcjepsen_support::flag_words;
use serde::{Deserialize, Serialize};

use super::gaps::family;
use crate::error::{Context, Error, Result};
use crate::plan::Plan;
use crate::settings::Settings;
use crate::system::tolerance;

/// What each action gets.
const WEIGHT_WITHOUT_FAMILY: f64 = 1.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Strategy {
    /// Favour the faults that tend to matter, and learn from each run
    #[default]
    Guided,
    /// Draw from the same choices, each as often as the others
    Uniform,
}

/// The flags that the user gave, which stay fixed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Given {
    pub settings: Settings,
    /// These two have defaults that a user may also give.
    pub has_rate: bool,
    pub has_nemesis: bool,
    #[serde(default)]
    pub strategy: Strategy,
}

impl Given {
    /// Whether the user has chosen the faults, in place of those that the system tolerates.
    pub(super) fn has_faults(&self) -> bool {
        self.has_nemesis || self.settings.schedule.is_some()
    }

    /// Takes back each change to a flag that was given.
    pub(super) fn impose(&self, settings: &mut Settings) {
        let given = &self.settings;
        settings.workload = given.workload.clone().or(settings.workload.take());
        settings.concurrency = given.concurrency.or(settings.concurrency);
        settings.nodes = given.nodes.or(settings.nodes);
        if let Some(chosen) = &given.choose {
            settings.choose.get_or_insert_default().0.extend(chosen.0.clone());
        }
        settings.keys = given.keys.or(settings.keys);
        settings.read_share = given.read_share.or(settings.read_share);
        settings.time_limit = given.time_limit;
        if self.has_rate {
            settings.rate = given.rate;
        }
    }

    pub fn arguments(&self) -> Vec<String> {
        let (settings, usual) = (&self.settings, Settings::default());
        let mut words = settings.arguments();
        if self.has_rate && settings.rate == usual.rate {
            words.extend(flag_words("rate", &usual.rate.to_string()));
        }
        if self.has_nemesis && settings.nemesis == usual.nemesis {
            words.extend(flag_words("nemesis", &usual.nemesis));
        }
        if self.strategy == Strategy::Uniform {
            words.extend(flag_words("strategy", "uniform"));
        }
        words
    }
}

pub(super) struct Choices {
    pub given: Given,
    /// That of the given settings.
    pub plan: Plan,
    /// The given settings, without those that each trial replaces by its schedule.
    pub base: Settings,
    pub nemeses: Vec<Spec>,
    /// The first is the system's default.
    pub workloads: Vec<String>,
}

impl Choices {
    pub fn new(given: Given, plan: Plan) -> Result<Self> {
        let nemeses = if given.has_faults() { plan.nemeses.clone() } else { tolerated(&plan)? };
        if let Some(spec) = nemeses.iter().find(|spec| spec.scope() == Scope::Standby) {
            let name = spec.entry.name;
            return Err(Error::Usage(format!("a hunt cannot draw {name}; use `qcjepsen test`")));
        }
        let base = Settings { nemesis: "none".into(), schedule: None, ..given.settings.clone() };
        Ok(Self { workloads: workloads(&base, &plan), given, plan, base, nemeses })
    }

    /// Whether the user has listed the nemeses, so that each run has all of them.
    pub fn are_listed(&self) -> bool {
        self.given.has_nemesis && self.nemeses.iter().all(Spec::is_listed)
    }

    /// Whether two faults may take out more than a minority between them.
    pub fn may_lose_a_majority(&self) -> bool {
        self.nemeses.iter().any(|spec| spec.takes_nodes_out() && !spec.scope().spares_a_majority())
    }

    /// The nemeses that are faults of a round, with no other that they must be laid over.
    pub fn timed(&self) -> impl Iterator<Item = &Spec> {
        self.nemeses.iter().filter(|spec| !spec.is_always() && !spec.is_overlay())
    }

    /// Those of them that are an operator's work, and the others.
    pub fn work_and_others(&self) -> (Vec<&Spec>, Vec<&Spec>) {
        self.timed().partition(|spec| spec.is_operator_s_work())
    }

    /// The nemeses of a family share its weight.
    pub fn weight(&self, spec: &Spec) -> f64 {
        let name = spec.entry.name;
        let kin = self.nemeses.iter().filter(|other| family(other.entry.name) == family(name));
        let weight = Family::of(name).map_or(WEIGHT_WITHOUT_FAMILY, |family| family.weight);
        let of_scope = |spec: &Spec| scope_weight(spec, &self.plan);
        weight * of_scope(spec) / kin.map(of_scope).sum::<f64>()
    }

    /// The counts of replicas that it may draw beside the default. Faults that were given may need that.
    pub fn other_sizes(&self) -> Vec<usize> {
        let is_open = self.base.nodes.is_none() && !self.given.has_faults();
        let sizes = self.plan.profile.sizes.iter().copied();
        sizes.filter(|&size| is_open && size != self.plan.topology.replicas.len()).collect()
    }

    /// The same for a cluster of so many replicas, if the system and the flags allow that.
    pub fn of_size(&self, size: usize) -> Option<Self> {
        let mut given = self.given.clone();
        given.settings.nodes = Some(size);
        let mut resized = Self::new(given.clone(), Plan::new(given.settings).ok()?).ok()?;
        let Self { plan, nemeses, .. } = &mut resized;
        nemeses.retain(|spec| {
            self.nemeses.iter().any(|it| family(it.entry.name) == family(spec.entry.name))
                && (size > 1 || suits_a_single_replica(spec, plan))
        });
        Some(resized)
    }
}

fn goes_through_another(spec: &Spec, plan: &Plan) -> bool {
    let action = spec.entry.family().operator_s_action();
    plan.offers.actions.iter().any(|it| it.needs_via && action == Some(&it.name))
}

/// What hits that one hits all, which a system that relies on its other replicas has not promised to survive.
fn suits_a_single_replica(spec: &Spec, plan: &Plan) -> bool {
    match spec.scope() {
        Scope::All | Scope::FrontEnd | Scope::Service | Scope::Links => {
            !goes_through_another(spec, plan)
        }
        Scope::FirstAtPoint => plan.topology.ruled_out.is_empty(),
        _ => false,
    }
}

/// Those that the system promises to survive, and that this cluster has the nodes for.
fn tolerated(plan: &Plan) -> Result<Vec<Spec>> {
    let (patterns, topology) = (&plan.profile.tolerates, &plan.topology);
    patterns
        .iter()
        .try_for_each(|pattern| tolerance::check(pattern, &plan.catalog))
        .or_usage("tolerates")?;
    let parse = |name| parse_nemeses_among(&plan.catalog, name, topology).unwrap_or_default();
    let mut specs: Vec<_> = plan.tolerated().flat_map(|entry| parse(entry.name)).collect();
    // In a small cluster several scopes mean the same nodes.
    let entries: Vec<_> = specs.iter().map(|spec| spec.entry).collect();
    specs.retain(|spec| spec.entry.twin(topology).is_none_or(|twin| !entries.contains(&twin)));
    Ok(specs)
}

/// A leader holds what others lack, and with all nodes hit nobody can make up for a loss. An
/// action that tells the leader about its victim is meant for one other node.
fn scope_weight(spec: &Spec, plan: &Plan) -> f64 {
    match spec.scope() {
        scope if scope != Scope::One && goes_through_another(spec, plan) => 0.2,
        Scope::Leader => 5.0,
        Scope::All => 4.0,
        Scope::One | Scope::Minority => 2.0,
        _ => 1.0,
    }
}

/// Those that the system promises, and that go with the other flags.
fn workloads(base: &Settings, plan: &Plan) -> Vec<String> {
    let profile = &plan.profile;
    let is_possible = |name: &&String| {
        base.workload.is_none()
            && **name != plan.workload_name
            && !profile.unpromised_workloads.contains(name)
            && Plan::new(Settings { workload: Some((*name).clone()), ..base.clone() }).is_ok()
    };
    let others = profile.workloads.iter().filter(is_possible);
    [&plan.workload_name].into_iter().chain(others).cloned().collect()
}
