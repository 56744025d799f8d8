//! The `operations.json` files of etcd's robustness tests, one after another.
//!
//! Each holds one client's operations with the times of their calls and returns, so the events
//! are in order only once all are read.

mod request;

use rustc_hash::FxHashSet;

use self::request::{Access, field};
use super::cursor::{Cursor, Syntax};
use super::error::ParseError;
use super::json::Json;
use super::source::{Source, reserve};
use crate::{Event, EventType, History, HistoryBuilder, InputError, Limits, Value};

/// The revision of an etcd that nobody has written to.
const FIRST_REVISION: i64 = 1;

/// An operation as etcd's client recorded it.
struct Recorded {
    line: u64,
    client: i64,
    called: i64,
    returned: i64,
    revision: i64,
    access: Access,
}

pub(super) fn read(source: &mut Source, limits: &Limits) -> Result<History, InputError> {
    let mut operations = Vec::new();
    while let Some((line, object)) = next_object(source)? {
        operations.extend(recorded(&object, line)?);
    }
    let lacks_writes = lacks_writes(&operations);
    if lacks_writes && is_one_clients(&operations) {
        return Err(InputError::new(
            "these are the operations of one client in etcd's robustness tests, and their revisions \
             show that others wrote too; check the folder that holds every client-*/operations.json",
        ));
    }
    reserve(limits, operations.len() * size_of::<[Event; 2]>(), source.line)?;
    let mut events: Vec<_> = operations.into_iter().flat_map(Recorded::events).collect();
    // Operations that touch overlap, as in Porcupine.
    events.sort_by_key(|(event, _)| (event.time, event.event_type != EventType::Invoke));
    let mut builder = HistoryBuilder::default();
    for (event, line) in events {
        builder.push(event, line)?;
    }
    builder.warn("etcd's revisions and watches are not checked, only its keys' values".into());
    if lacks_writes {
        let doubt =
            "etcd's revision rose more often than these clients wrote; a client may be missing";
        builder.warn(doubt.into());
    }
    Ok(builder.finish())
}

/// The next object, and the line on which it starts.
fn next_object(source: &mut Source) -> Result<Option<(u64, Value)>, InputError> {
    loop {
        let mut cursor = Cursor::new(source.window());
        let is_blank = cursor.skip_space::<false>().is_err();
        let line = source.line + cursor.newlines;
        match Json::value::<true>(&mut cursor, 0) {
            Ok(object) => {
                let (bytes, newlines) = (cursor.at, cursor.newlines);
                source.consume(bytes, newlines);
                return Ok(Some((line, object)));
            }
            Err(_) if is_blank && source.is_last => return Ok(None),
            // What is missing may be the write that another client read.
            Err(ParseError::End) if source.is_last => {
                return Err(InputError::at(line, "the operation that starts here is cut off"));
            }
            Err(ParseError::End) => source.extend()?,
            // The edge of the window may have cut a word short.
            Err(_) if !source.is_last && !cursor.rest().contains(&b'}') => source.extend()?,
            Err(problem) => return Err(problem.at(source.line + cursor.newlines)),
        }
    }
}

/// `None` for a request that neither reads nor changes a key.
fn recorded(object: &Value, line: u64) -> Result<Option<Recorded>, InputError> {
    let number = |name: &str| {
        field(object, name).as_int().ok_or_else(|| {
            InputError::at(line, format!("expected a number as `{name}` in an operation of etcd's"))
        })
    };
    let (client, called, returned) = (number("ClientId")?, number("Call")?, number("Return")?);
    let (request, response) = (field(object, "Input"), field(object, "Output"));
    let access = request::access(request, response).map_err(|found| {
        let problem = format!(
            "this is a report of etcd's robustness tests, and holds {found}; only gets, puts and \
             deletes of single keys can be checked"
        );
        InputError::at(line, problem)
    })?;
    let Some(access) = access else { return Ok(None) };
    if returned < called && access.error.is_none() {
        return Err(InputError::at(line, "expected `Return` to be no earlier than `Call`"));
    }
    let revision = field(response, "Revision").as_int().unwrap_or(FIRST_REVISION);
    Ok(Some(Recorded { line, client, called, returned: returned.max(called), revision, access }))
}

/// Whether the revision rose more often than anyone wrote. Reads may then show values that nobody wrote.
fn lacks_writes(operations: &[Recorded]) -> bool {
    let writes = operations.iter().filter(|operation| operation.access.is_write).count();
    operations.iter().any(|operation| operation.revision > FIRST_REVISION + writes as i64)
}

/// A client takes a new id after each write that had no answer.
fn is_one_clients(operations: &[Recorded]) -> bool {
    let changes_id = |it: &&Recorded| it.access.is_write && it.access.error.is_some();
    let ids: FxHashSet<_> = operations.iter().map(|operation| operation.client).collect();
    ids.len() <= operations.iter().filter(changes_id).count() + 1
}

impl Recorded {
    fn events(self) -> [(Event, u64); 2] {
        let Access { is_write, key, value, error } = self.access;
        let (f, argument, result) = match is_write {
            true => ("write", value, Value::Null),
            false => ("read", Value::Null, value),
        };
        let outcome = match (&error, is_write) {
            (None, _) => EventType::Ok,
            (Some(_), true) => EventType::Info,
            (Some(_), false) => EventType::Fail,
        };
        let invocation = Event::new(self.client, EventType::Invoke, f, argument).with_key(key);
        let completion = Event::new(self.client, outcome, f, result);
        [
            (Event { time: Some(self.called), ..invocation }, self.line),
            (Event { time: Some(self.returned), error, ..completion }, self.line),
        ]
    }
}
