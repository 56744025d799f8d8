//! The faults that this machine cannot make, which a hunt leaves out with a warning.

use qcjepsen_nemeses::{Entry, Oversight, Spec};

use crate::launch::network_trial;
use crate::plan::Plan;
use crate::settings::NetworkKind;

/// Each says why not.
#[derive(Default)]
pub(super) struct Obstacles {
    to_namespaces: Option<String>,
    to_supervisors: Option<String>,
}

impl Obstacles {
    pub fn here(plan: &Plan) -> Self {
        let to_namespaces = match plan.settings.network {
            _ if plan.system.own_network().is_some() => None,
            NetworkKind::Loopback => Some("--network loopback cannot act on packets".into()),
            _ => network_trial::whole_network().err(),
        };
        Self { to_namespaces, to_supervisors: Oversight::try_out().err() }
    }

    /// Gives the nemeses that none of them is in the way of.
    pub fn spare(&self, mut specs: Vec<Spec>, warnings: &mut Vec<String>) -> Vec<Spec> {
        let mut leave_out = |what: &str, needs: fn(&Entry) -> bool, why: &Option<String>| {
            let Some(why) = why else { return };
            if specs.extract_if(.., |spec| needs(spec.entry)).count() > 0 {
                warnings.push(format!("no {what}: {}", why.lines().next().unwrap_or_default()));
            }
        };
        leave_out("partitions or packet faults", Entry::needs_namespaces, &self.to_namespaces);
        let is_supervised = |entry: &Entry| entry.family().oversight() != Oversight::NONE;
        leave_out("power cuts, clock faults or failing disks", is_supervised, &self.to_supervisors);
        specs
    }
}
