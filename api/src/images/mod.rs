//! Images: `image-upload`, and the bucket `note-images` on Supabase Storage's wire.

mod download;
mod listing;
mod signing;
mod upload;

use daybook_domain::library::ImagePath;
use daybook_projections::library::StoredImage;
use uuid::Uuid;

use crate::Routes;
use crate::caller::Holder;
use crate::error::{ApiError, Result};

pub fn routes() -> Routes {
    Routes::new().merge(upload::routes()).merge(download::routes()).merge(listing::routes()).merge(signing::routes())
}

fn no_object() -> ApiError {
    ApiError::not_found("Object not found")
}

/// Another person's image is as good as missing.
fn visible(holder: &Holder, path: &str) -> Result<ImagePath> {
    path.parse().ok().filter(|path: &ImagePath| holder.reaches(path.account)).ok_or_else(no_object)
}

/// Storage names objects by UUIDs.
fn object_id(image: &StoredImage) -> Uuid {
    Uuid::from_bytes(image.blob.id.0)
}

fn entity_tag(image: &StoredImage) -> String {
    format!("\"{}\"", image.blob.id)
}

/// Fit for a query, and for a header's parameter.
fn escaped(text: &str) -> String {
    String::from_iter(url::form_urlencoded::byte_serialize(text.as_bytes())).replace('+', "%20").replace('*', "%2A")
}
