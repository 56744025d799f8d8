//! Calling all replicas at once.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::remote::Remote;

const REPEAT_PAUSE: Duration = Duration::from_millis(20);

/// What came of a call. A replica is reported lost at most once, and answers at most once.
pub(super) enum News<T> {
    Answer(T),
    Lost,
}

pub(super) type Inbox<T> = mpsc::UnboundedReceiver<News<T>>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    Any,
    /// Each replica is called once the ordered call before has ended there.
    Kept,
}

pub(super) struct Callers {
    callers: Vec<Caller>,
    /// A call that is lost is made again, as long as its inbox is open.
    repeats: bool,
}

struct Caller {
    remote: Arc<dyn Remote>,
    last_ordered_call: Mutex<Option<JoinHandle<()>>>,
}

impl Callers {
    pub(super) fn new(remotes: Vec<Arc<dyn Remote>>, repeats: bool) -> Self {
        let caller = |remote| Caller { remote, last_ordered_call: Mutex::default() };
        Self { callers: remotes.into_iter().map(caller).collect(), repeats }
    }

    pub(super) fn len(&self) -> usize {
        self.callers.len()
    }

    /// Each call is a task that outlives the inbox, so a slow replica still gets every write.
    pub(super) fn call_all<T, F>(
        &self,
        order: Order,
        call: impl Fn(Arc<dyn Remote>) -> F + Clone + Send + 'static,
    ) -> Inbox<T>
    where
        T: Send + 'static,
        F: Future<Output = Option<T>> + Send + 'static,
    {
        let (outbox, inbox) = mpsc::unbounded_channel();
        // With a fixed order, the same replicas would make up nearly every quorum.
        let first = fastrand::usize(..self.len());
        for caller in self.callers.iter().cycle().skip(first).take(self.len()) {
            let (call, remote) = (call.clone(), Arc::clone(&caller.remote));
            let calling = insist(move || call(Arc::clone(&remote)), self.repeats, outbox.clone());
            match order {
                Order::Any => drop(tokio::spawn(calling)),
                Order::Kept => caller.enqueue(calling),
            }
        }
        inbox
    }
}

impl Caller {
    fn enqueue(&self, calling: impl Future<Output = ()> + Send + 'static) {
        let mut last = self.last_ordered_call.lock().unwrap_or_else(PoisonError::into_inner);
        let earlier = last.take();
        *last = Some(tokio::spawn(async move {
            if let Some(earlier) = earlier {
                let _ = earlier.await;
            }
            calling.await;
        }));
    }
}

async fn insist<T, F>(call: impl Fn() -> F, repeats: bool, outbox: mpsc::UnboundedSender<News<T>>)
where
    F: Future<Output = Option<T>>,
{
    let mut answer = call().await;
    if answer.is_none() {
        let _ = outbox.send(News::Lost);
    }
    while answer.is_none() && repeats {
        let is_unwanted = timeout(REPEAT_PAUSE, outbox.closed()).await.is_ok();
        if is_unwanted {
            return;
        }
        answer = call().await;
    }
    if let Some(answer) = answer {
        let _ = outbox.send(News::Answer(answer));
    }
}
