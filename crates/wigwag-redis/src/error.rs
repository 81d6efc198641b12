/// Why Redis could not be used. No text in it holds a password.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A URL or certificate is unusable.
    #[error("{0}")]
    Invalid(String),
    /// Redis cannot be reached, or refused. A request that fails like this may or may not have had
    /// its effect.
    #[error("Redis is unavailable: {0}")]
    Unavailable(String),
    /// Another server did not answer in time.
    #[error("another server did not answer in time")]
    NoAnswer,
}

impl Error {
    pub(crate) fn unavailable(cause: impl ToString) -> Self {
        Self::Unavailable(cause.to_string())
    }
}
