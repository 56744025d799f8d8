//! Sets, counters, queues, ids and banks on etcd's keys and transactions.
//!
//! An element or an account is a key below its object's. An update that depends on a read commits
//! only if what it read is unchanged.

use qcjepsen_proto::etcd_kv::KeyValue;

use super::kv::{Kv, delete, is_unchanged, put};
use crate::adapters::external::{ObjectOp, decode, encode, overdraft};
use crate::{Reply, Request, Value};

/// How many elements a dequeue tries before it looks at the queue again.
const DEQUEUE_CANDIDATES: i64 = 4;
const ALL: i64 = 0;

/// `None` if another update came between the read and the write.
pub(super) async fn attempt(
    kv: &mut Kv,
    request: &Request,
    operation: &ObjectOp<'_>,
) -> Result<Option<Value>, Reply> {
    let key = encode(&request.key);
    let prefix = [&key[..], b"/"].concat();
    let member = |name: &str| [&prefix, name.as_bytes()].concat();
    let done = |is_done: bool| is_done.then(|| request.value.clone());
    Ok(match operation {
        ObjectOp::AddToSet(element) | ObjectOp::Enqueue(element) => {
            // Padded, so that the order of the keys is that of the numbers.
            kv.put(member(&format!("{:0>20}", element.to_string())), encode(element)).await?;
            done(true)
        }
        ObjectOp::ReadSet => Some(values(&kv.below(&prefix, ALL).await?)),
        ObjectOp::AddToCounter(amount) => {
            let found = kv.get(&key).await?;
            let sum = encode(&(number(found.as_ref())? + amount).into());
            done(
                kv.change_if(vec![is_unchanged(&key, found.as_ref())], vec![put(&key, sum)])
                    .await?,
            )
        }
        ObjectOp::ReadCounter => Some(kv.get(&key).await?.map_or(Value::Int(0), |it| value(&it))),
        ObjectOp::Dequeue => dequeue(kv, &prefix).await?,
        ObjectOp::Drain => Some(values(&kv.take_below(&prefix).await?)),
        ObjectOp::GenerateId => Some(kv.put(key, Vec::new()).await?.into()),
        ObjectOp::OpenBank(balances) => {
            for (name, balance) in balances {
                let (account, balance) = (member(name), encode(&(*balance).into()));
                kv.change_if(vec![is_unchanged(&account, None)], vec![put(&account, balance)])
                    .await?;
            }
            done(true)
        }
        ObjectOp::Transfer { from, to, amount } => {
            done(transfer(kv, &member(from), &member(to), *amount).await?)
        }
        ObjectOp::ReadBank => {
            let name =
                |entry: &KeyValue| String::from_utf8_lossy(&entry.key[prefix.len()..]).into_owned();
            let accounts = kv.below(&prefix, ALL).await?;
            Some(Value::map(accounts.iter().map(|entry| (name(entry).into(), value(entry)))))
        }
    })
}

async fn dequeue(kv: &mut Kv, prefix: &[u8]) -> Result<Option<Value>, Reply> {
    let candidates = kv.below(prefix, DEQUEUE_CANDIDATES).await?;
    for entry in &candidates {
        if kv
            .change_if(vec![is_unchanged(&entry.key, Some(entry))], vec![delete(&entry.key)])
            .await?
        {
            return Ok(Some(value(entry)));
        }
    }
    Ok(candidates.is_empty().then_some(Value::Null))
}

async fn transfer(kv: &mut Kv, from: &[u8], to: &[u8], amount: i64) -> Result<bool, Reply> {
    let (source, payee) = (kv.get(from).await?, kv.get(to).await?);
    let (left, grown) = (number(source.as_ref())? - amount, number(payee.as_ref())? + amount);
    if left < 0 {
        return Err(overdraft());
    }
    let unchanged = vec![is_unchanged(from, source.as_ref()), is_unchanged(to, payee.as_ref())];
    kv.change_if(unchanged, vec![put(from, encode(&left.into())), put(to, encode(&grown.into()))])
        .await
}

fn value(entry: &KeyValue) -> Value {
    decode(Some(&entry.value))
}

fn values(entries: &[KeyValue]) -> Value {
    Value::list(entries.iter().map(value))
}

/// 0 for an absent key.
fn number(found: Option<&KeyValue>) -> Result<i64, Reply> {
    let stored = found.map_or(Value::Int(0), value);
    stored
        .as_int()
        .ok_or_else(|| Reply::Fail(format!("the key holds {stored}, which is no number")))
}
