//! The kinds of reply that the routes give.

use std::fmt::Display;
use std::io;

use futures_util::{Stream, TryStreamExt};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::{Bytes, Frame};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::{Response, StatusCode};
use serde::Serialize;

pub(super) type Reply = Response<UnsyncBoxBody<Bytes, io::Error>>;

/// Why a request gets no answer. It is sent as plain text.
pub(super) struct Refusal {
    status: StatusCode,
    reason: String,
}

impl Refusal {
    pub fn new(status: StatusCode, reason: impl Display) -> Self {
        Self { status, reason: format!("{reason}\n") }
    }

    pub fn not_found(reason: &str) -> Self {
        Self::new(StatusCode::NOT_FOUND, reason)
    }

    pub fn failure(cause: impl Display) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, cause)
    }

    pub fn into_reply(self) -> Reply {
        text(self.status, self.reason)
    }
}

pub(super) fn whole(media_type: &'static str, content: impl Into<Bytes>) -> Reply {
    with_type(media_type, Full::new(content.into()).map_err(|never| match never {}).boxed_unsync())
}

/// The next piece is asked for only once the client has taken the last.
pub(super) fn in_pieces(
    media_type: &'static str,
    pieces: impl Stream<Item = io::Result<Vec<u8>>> + Send + 'static,
) -> Reply {
    with_type(media_type, StreamBody::new(pieces.map_ok(|piece| Frame::data(piece.into()))).boxed_unsync())
}

pub(super) fn text(status: StatusCode, text: String) -> Reply {
    let mut reply = whole("text/plain; charset=utf-8", text);
    *reply.status_mut() = status;
    reply
}

pub(super) fn json(value: &impl Serialize) -> Result<Reply, Refusal> {
    Ok(whole("application/json", serde_json::to_vec(value).map_err(Refusal::failure)?))
}

fn with_type(media_type: &'static str, body: UnsyncBoxBody<Bytes, io::Error>) -> Reply {
    let mut reply = Response::new(body);
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
    reply
}
