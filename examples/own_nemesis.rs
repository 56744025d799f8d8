//! A nemesis from outside the crate, in a drawn schedule and in a scripted one.
//!
//! Run it with `cargo run --example own_nemesis`. It needs `redis-server`.

use std::time::Duration;

use qcjepsen::faults::{
    Action, FaultError, FaultFamily, Nemesis, Observation, Scope, ScriptedFault, Strike, Target,
};
use qcjepsen::{Test, Validity};

const REDIS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/redis/system.toml");

/// An operator who empties a database by mistake.
struct Flushes;

impl FaultFamily for Flushes {
    fn scope(&self) -> Scope {
        Scope::One
    }

    fn parameters(&self) -> &'static [(&'static str, &'static str)] {
        &[("database", "0")]
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Custom(strike) = action else { return None };
        Some(Box::new(Flush(strike.clone())))
    }
}

struct Flush(Strike);

#[qcjepsen::async_trait]
impl Nemesis for Flush {
    async fn inject(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let victims = self.0.victims.resolve(target).await?;
        seen.describe(&victims, "flushed");
        let address = target.addresses(&victims[0])?[0];
        let url = format!("redis://{address}/{}", self.0.parameters.text("database"));
        let flush = async {
            let mut link = redis::Client::open(url)?.get_multiplexed_async_connection().await?;
            redis::pipe()
                .atomic()
                .cmd("DBSIZE")
                .cmd("FLUSHDB")
                .ignore()
                .query_async(&mut link)
                .await
        };
        let (keys,): (u64,) = flush.await.map_err(|error| FaultError::Missed(error.to_string()))?;
        // A fault counts only if it was seen to do something.
        seen.note("keys_deleted", keys);
        seen.confirmed = keys > 0;
        Ok(())
    }

    async fn heal(&mut self, _: &dyn Target, _: &mut Observation) -> Result<(), FaultError> {
        Ok(())
    }
}

fn main() -> Result<(), qcjepsen::Error> {
    let test = || Test::of_file(REDIS).nemesis("flush-one", Flushes).flags(["--time-limit", "2"]);

    // No client uses database 1, so this fault does nothing, and the run shows nothing.
    let idle = test().flags(["--nemesis", "flush-one:database=1"]).run()?;
    assert_eq!(idle.valid, Validity::Unknown);

    let between = |start, end| Duration::from_millis(start)..Duration::from_millis(end);
    let script = [
        ScriptedFault::new("pause-one", between(300, 600)).on(["redis1"]),
        ScriptedFault::new("flush-one", between(1500, 1600)).after_a_write(),
    ];
    let report = test().script(script).run()?;
    assert_eq!(report.valid, Validity::Invalid);
    let faults = &report.run.as_ref().expect("a live run has its facts").faults;
    assert!(faults.len() == 2 && faults.iter().all(|fault| fault.confirmed), "{faults:?}");
    println!("{}", report.anomalies[0].explanation);
    Ok(())
}
