//! An operator's command that the system names, such as a snapshot.

use std::collections::BTreeMap;
use std::sync::Mutex;

use async_trait::async_trait;
use serde_json::Map;

use crate::action::{Action, Victims};
use crate::family::{Entry, FaultFamily};
use crate::nemesis::{FaultError, Nemesis, Observation, Target, on_each};
use crate::operator::Acted;
use crate::parameters::Parameters;
use crate::scope::Scope;

const SCOPES: [(&str, Scope); 7] = [
    ("one", Scope::One),
    ("minority", Scope::Minority),
    ("majority", Scope::Majority),
    ("all", Scope::All),
    ("front-end", Scope::FrontEnd),
    ("leader", Scope::Leader),
    ("follower", Scope::Follower),
];

/// The nemeses of the action of this name, one for each scope.
pub fn action_entries(action: &str) -> &'static [Entry] {
    // Entries last as long as the process, so each is made once.
    static MADE: Mutex<BTreeMap<String, &[Entry]>> = Mutex::new(BTreeMap::new());
    let mut made = MADE.lock().expect("a panic ends the process");
    made.entry(action.into()).or_insert_with(|| {
        let action: &str = action.to_owned().leak();
        let entry = |(suffix, scope)| {
            let family = Box::leak(Box::new(Actions { action, scope }));
            Entry::new(format!("{action}-{suffix}").leak(), family, "an operator's command")
        };
        Vec::from(SCOPES.map(entry)).leak()
    })
}

/// The action that a nemesis of this name would be of.
pub fn action_named_in(nemesis: &str) -> Option<&str> {
    SCOPES.iter().find_map(|(suffix, _)| nemesis.strip_suffix(suffix)?.strip_suffix('-'))
}

struct Actions {
    action: &'static str,
    scope: Scope,
}

impl FaultFamily for Actions {
    fn scope(&self) -> Scope {
        self.scope
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Custom(strike) = action else { return None };
        let victims = strike.victims.clone();
        Some(Box::new(Act { action: self.action, victims, acted: Vec::new() }))
    }

    fn is_operator_s_work(&self) -> bool {
        true
    }

    fn needs_running_nodes(&self) -> bool {
        true
    }

    fn operator_s_action(&self) -> Option<&'static str> {
        Some(self.action)
    }

    fn in_words(&self, whom: &str, _: &Parameters) -> Option<String> {
        Some(format!("run {} on {whom}", self.action))
    }
}

struct Act {
    action: &'static str,
    victims: Victims,
    acted: Vec<Acted>,
}

#[async_trait]
impl Nemesis for Act {
    async fn aim(&mut self, target: &dyn Target) -> Result<(), FaultError> {
        self.victims.resolve(target).await.map(drop)
    }

    async fn inject(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let victims = self.victims.resolve(target).await?;
        seen.describe(&victims, &format!("given the command {}", self.action));
        self.acted = target.operator()?.act(self.action, &victims).await;
        let outcome = |Acted { node, outcome, .. }: &Acted| {
            (node.clone(), outcome.as_ref().err().map_or("done", String::as_str).into())
        };
        seen.note("outcomes", Map::from_iter(self.acted.iter().map(outcome)));
        seen.confirmed = self.acted.iter().any(|acted| acted.outcome.is_ok());
        match self.acted.first() {
            Some(Acted { node, outcome: Err(why), .. }) if !seen.confirmed => {
                Err(FaultError::Missed(format!("on {node}, {why}")))
            }
            _ => Ok(()),
        }
    }

    async fn heal(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let operator = target.operator()?;
        let undone = on_each(self.acted.iter().map(|acted| operator.undo(self.action, acted)));
        if undone.await?.contains(&true) {
            seen.note("undone", true);
        }
        Ok(())
    }

    fn event_names(&self) -> [&'static str; 2] {
        [self.action, "heal"]
    }
}
