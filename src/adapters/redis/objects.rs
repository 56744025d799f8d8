//! Sets, counters, queues, ids and banks on Redis's own data types. Each operation is one command.

use redis::aio::MultiplexedConnection;
use redis::{RedisResult, cmd};

use crate::adapters::external::{ObjectOp, decode, encode, overdraft};
use crate::{Reply, Request, Value};

// A script that Redis turns away has not yet written, so its refusal is a failure like any other.
const DRAIN_SCRIPT: &str = "local all = redis.call('LRANGE', KEYS[1], 0, -1) \
                            redis.call('DEL', KEYS[1]) return all";
const OPEN_SCRIPT: &str =
    "for i = 1, #ARGV, 2 do redis.call('HSETNX', KEYS[1], ARGV[i], ARGV[i + 1]) end";
const TRANSFER_SCRIPT: &str = "if tonumber(redis.call('HGET', KEYS[1], ARGV[1]) or 0) < tonumber(ARGV[3]) \
                               then return 0 end \
                               redis.call('HINCRBY', KEYS[1], ARGV[1], '-' .. ARGV[3]) \
                               redis.call('HINCRBY', KEYS[1], ARGV[2], ARGV[3]) return 1";

pub(super) async fn send(
    link: &mut MultiplexedConnection,
    request: &Request,
    operation: ObjectOp<'_>,
) -> RedisResult<Reply> {
    let key = encode(&request.key);
    let on_key = |name| cmd(name).arg(&key).clone();
    let script = |script| cmd("EVAL").arg(script).arg(1).arg(&key).clone();
    let list = |stored: Vec<Vec<u8>>| Value::list(stored.iter().map(|it| decode(Some(it))));
    let one = |stored: Option<Vec<u8>>| decode(stored.as_deref());
    let done = |()| request.value.clone();
    let value = match operation {
        ObjectOp::AddToSet(element) => {
            done(on_key("SADD").arg(encode(element)).exec_async(link).await?)
        }
        ObjectOp::ReadSet => list(on_key("SMEMBERS").query_async(link).await?),
        ObjectOp::AddToCounter(amount) => {
            done(on_key("INCRBY").arg(amount).exec_async(link).await?)
        }
        ObjectOp::ReadCounter => {
            let stored: Option<Vec<u8>> = on_key("GET").query_async(link).await?;
            stored.map_or(Value::Int(0), |count| decode(Some(&count)))
        }
        ObjectOp::Enqueue(element) => {
            done(on_key("RPUSH").arg(encode(element)).exec_async(link).await?)
        }
        ObjectOp::Dequeue => one(on_key("LPOP").query_async(link).await?),
        ObjectOp::Drain => list(script(DRAIN_SCRIPT).query_async(link).await?),
        ObjectOp::GenerateId => Value::Int(on_key("INCR").query_async(link).await?),
        ObjectOp::OpenBank(balances) => {
            done(script(OPEN_SCRIPT).arg(balances).exec_async(link).await?)
        }
        ObjectOp::Transfer { from, to, amount } => {
            let mut transfer = script(TRANSFER_SCRIPT);
            let is_paid: bool = transfer.arg(from).arg(to).arg(amount).query_async(link).await?;
            return Ok(if is_paid { Reply::Ok(request.value.clone()) } else { overdraft() });
        }
        ObjectOp::ReadBank => {
            let stored: Vec<(String, Vec<u8>)> = on_key("HGETALL").query_async(link).await?;
            Value::map(stored.into_iter().map(|(name, balance)| (name.into(), one(Some(balance)))))
        }
    };
    Ok(Reply::Ok(value))
}
