//! Keeps computing and file access off the async threads.

use crate::{Fault, FaultKind};

/// Starts `work` on a thread that may block. A panic there becomes a fault.
pub fn blocking<T, W>(work: W) -> impl Future<Output = Result<T, Fault>> + use<T, W>
where
    T: Send + 'static,
    W: FnOnce() -> Result<T, Fault> + Send + 'static,
{
    let task = tokio::task::spawn_blocking(work);
    async {
        task.await.unwrap_or_else(|error| match error.is_panic() {
            true => Err(FaultKind::Internal.fault(format!("a fault in sonik itself; please report it: {error}"))),
            false => Err(FaultKind::Unavailable.fault("the process is stopping")),
        })
    }
}
