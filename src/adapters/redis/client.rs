//! A connection to one Redis server, which neither reconnects nor retries.

use std::net::SocketAddr;

use async_trait::async_trait;
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, FromRedisValue, RedisError, RedisResult, cmd};

use super::objects;
use crate::adapters::external::{
    Connection, ObjectOp, RegisterOp, Target, decode, encode, mismatch,
};
use crate::{Reply, Request};

/// The error codes with which Redis turns a command away before it runs.
const REFUSALS: &[&str] = &["READONLY", "LOADING", "MASTERDOWN", "NOREPLICAS", "MISCONF"];

const CAS_SCRIPT: &str = "if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end \
                          redis.call('SET', KEYS[1], ARGV[2]) return 1";

pub(crate) struct RedisConnection(MultiplexedConnection);

impl RedisConnection {
    pub(super) async fn to(address: SocketAddr) -> Result<Self, String> {
        // The run's own time-outs apply, not the library's half second.
        let config =
            AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let connect = async {
            let client = redis::Client::open((address.ip().to_string(), address.port()))?;
            client.get_multiplexed_async_connection_with_config(&config).await
        };
        connect.await.map(Self).map_err(|error| format!("{address}: {error}"))
    }

    /// Sends a command that is no operation of the history.
    pub(super) async fn ask<T: FromRedisValue>(&mut self, words: &[&str]) -> Result<T, String> {
        let answer = redis::Cmd::new().arg(words).query_async(&mut self.0).await;
        answer.map_err(|error| format!("{}: {error}", words.join(" ")))
    }

    async fn send(&mut self, request: &Request, operation: RegisterOp<'_>) -> RedisResult<Reply> {
        let (key, link) = (encode(&request.key), &mut self.0);
        let done = match operation {
            RegisterOp::Read => {
                let stored: Option<Vec<u8>> = cmd("GET").arg(key).query_async(link).await?;
                return Ok(Reply::Ok(decode(stored.as_deref())));
            }
            RegisterOp::Write(value) => {
                cmd("SET").arg(key).arg(encode(value)).exec_async(link).await.map(|()| true)?
            }
            RegisterOp::Cas { from, to } => {
                let mut swap = cmd("EVAL");
                swap.arg(CAS_SCRIPT).arg(1).arg(key).arg(encode(from)).arg(encode(to));
                swap.query_async(link).await?
            }
        };
        Ok(if done { Reply::Ok(request.value.clone()) } else { mismatch() })
    }
}

#[async_trait]
impl Connection for RedisConnection {
    type Options = ();

    async fn open(target: &Target, (): &()) -> Result<Self, String> {
        Self::to(target.address).await
    }

    async fn call(&mut self, request: &Request) -> Reply {
        if let Some(object) = request.object {
            return match ObjectOp::of(object, request) {
                Ok(operation) => objects::send(&mut self.0, request, operation)
                    .await
                    .unwrap_or_else(reply_to_error),
                Err(reply) => reply,
            };
        }
        match RegisterOp::of(request) {
            Ok(operation) => self.send(request, operation).await.unwrap_or_else(reply_to_error),
            Err(reply) => reply,
        }
    }
}

fn reply_to_error(error: RedisError) -> Reply {
    match error.code() {
        Some(code) if REFUSALS.contains(&code) => Reply::Fail(error.to_string()),
        _ => Reply::Info(error.to_string()),
    }
}

#[cfg(test)]
mod tests {
    use std::io;

    use super::*;

    fn reply_to(wire: &str) -> Reply {
        let answer = redis::parse_redis_value(wire.as_bytes()).unwrap();
        reply_to_error(answer.extract_error().unwrap_err())
    }

    #[test]
    fn only_a_command_that_was_turned_away_is_a_failure() {
        for code in REFUSALS {
            assert!(matches!(reply_to(&format!("-{code} not now\r\n")), Reply::Fail(_)), "{code}");
        }
        assert!(matches!(reply_to("-ERR Error running script\r\n"), Reply::Info(_)));
        let reset = io::Error::from(io::ErrorKind::ConnectionReset);
        assert!(matches!(reply_to_error(reset.into()), Reply::Info(_)));
    }
}
