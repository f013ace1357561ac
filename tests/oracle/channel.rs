//! The channel, with its ends coming and going.
