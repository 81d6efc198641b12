use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use http::Extensions;

/// Who a client is, as decided by [`Endpoint::authenticate`](crate::Endpoint::authenticate).
///
/// ```
/// # use std::time::{Duration, SystemTime};
/// #[derive(Clone)]
/// struct Admin;
///
/// let identity = wigwag::Identity::user("ada")
///     .expiring_at(SystemTime::now() + Duration::from_secs(3600))
///     .with_claim(Admin);
/// assert!(identity.claim::<Admin>().is_some());
/// ```
#[derive(Clone, Default)]
pub struct Identity(Option<Arc<Details>>);

#[derive(Clone, Default)]
struct Details {
    user_id: Option<String>,
    expires_at: Option<SystemTime>,
    claims: Extensions,
}

impl Identity {
    /// Nobody in particular. Every client of an endpoint without authentication is this.
    pub fn anonymous() -> Self {
        Self(None)
    }

    /// A known user. Every later request for the connection must come from the same user id.
    pub fn user(id: impl Into<String>) -> Self {
        let mut identity = Self::anonymous();
        identity.details_mut().user_id = Some(id.into());
        identity
    }

    /// Ends the connection at this time, unless the client presents newer credentials first.
    #[must_use]
    pub fn expiring_at(mut self, time: SystemTime) -> Self {
        self.details_mut().expires_at = Some(time);
        self
    }

    /// Attaches a value of your own, such as roles. There is one value per type.
    #[must_use]
    pub fn with_claim<T: Clone + Send + Sync + 'static>(mut self, claim: T) -> Self {
        self.details_mut().claims.insert(claim);
        self
    }

    /// The user id, or `None` if anonymous.
    pub fn user_id(&self) -> Option<&str> {
        self.0.as_ref()?.user_id.as_deref()
    }

    /// When the credentials expire.
    pub fn expires_at(&self) -> Option<SystemTime> {
        self.0.as_ref()?.expires_at
    }

    /// The value of this type given to [`with_claim`](Self::with_claim).
    pub fn claim<T: Send + Sync + 'static>(&self) -> Option<&T> {
        self.0.as_ref()?.claims.get()
    }

    pub(crate) fn lifetime(&self) -> Option<Duration> {
        let left = self.expires_at()?.duration_since(SystemTime::now());
        Some(left.unwrap_or_default())
    }

    fn details_mut(&mut self) -> &mut Details {
        Arc::make_mut(self.0.get_or_insert_default())
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Identity")
            .field("user_id", &self.user_id())
            .field("expires_at", &self.expires_at())
            .finish_non_exhaustive()
    }
}
