//! The locks of one front-end.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::{Mutex, OwnedMutexGuard};

use super::fence::Fence;
use super::operation::Operation;
use crate::qc::design::Locks;

pub(super) struct LockTable {
    locks: Locks,
    /// The lock of the whole front-end has no key.
    by_key: Mutex<HashMap<Option<String>, Arc<Mutex<Fence>>>>,
}

impl LockTable {
    pub(super) fn new(locks: Locks) -> Self {
        Self { locks, by_key: Mutex::default() }
    }

    /// `None` if the operation needs no lock. Those that wait are served in their order.
    pub(super) async fn acquire(
        &self,
        key: &str,
        operation: Operation,
    ) -> Option<OwnedMutexGuard<Fence>> {
        let key = match self.locks {
            Locks::None => return None,
            Locks::Accounts if !operation.is_on_account() => return None,
            Locks::Updates if !operation.is_update() => return None,
            Locks::Accounts | Locks::Updates | Locks::AllKeys => Some(key.to_owned()),
            Locks::WholeFrontEnd => None,
        };
        let lock = Arc::clone(self.by_key.lock().await.entry(key).or_default());
        Some(lock.lock_owned().await)
    }
}
