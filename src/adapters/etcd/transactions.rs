//! Transactions on etcd: read the keys, and commit if none of them has changed since.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::kv::{Kv, is_unchanged, put};
use crate::adapters::external::{Transaction, TxnStep, decode, encode};
use crate::{Reply, Value};

/// `None` if another update came between the reads and the commit.
pub(super) async fn attempt(kv: &mut Kv, txn: &Transaction<'_>) -> Result<Option<Value>, Reply> {
    let name = |key: i64| encode(&key.into());
    // What the transaction sees in each key, and whether it wrote that.
    let mut view = BTreeMap::<i64, (Value, bool)>::new();
    let (mut unchanged, mut seen) = (Vec::new(), Vec::new());
    for &(key, step) in &txn.steps {
        let (value, is_written) = match view.entry(key) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) if matches!(step, TxnStep::Write(_)) && !txn.is_on_lists => {
                new.insert((Value::Null, false))
            }
            Entry::Vacant(new) => {
                let found = kv.get(&name(key)).await?;
                unchanged.push(is_unchanged(&name(key), found.as_ref()));
                new.insert((decode(found.as_ref().map(|entry| &entry.value[..])), false))
            }
        };
        match step {
            TxnStep::Read => seen.push(value.clone()),
            TxnStep::Write(new) if txn.is_on_lists => {
                let old = value.as_list().unwrap_or_default().iter().cloned();
                (*value, *is_written) = (Value::list(old.chain([new.into()])), true);
            }
            TxnStep::Write(new) => (*value, *is_written) = (new.into(), true),
        }
    }
    let written = view.iter().filter(|(_, (_, is_written))| *is_written);
    let puts = written.map(|(&key, (value, _))| put(&name(key), encode(value))).collect();
    Ok(kv.change_if(unchanged, puts).await?.then(|| txn.answer(seen)))
}
