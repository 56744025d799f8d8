//! The models that are checked by counting: sets, counter, queues, ids and bank.

mod bank;
mod bounds;
mod correct;
mod counter;
mod queue;
mod random;
mod script;
mod set;
mod unique_ids;
