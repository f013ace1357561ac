//! Before Android 10, the filter that every app runs under kills it for calling `membarrier`.

use std::ffi::CStr;

/// Android 10.
const FIRST_API_LEVEL: u32 = 29;

/// Reads the property, since `android_get_device_api_level` is itself exported only from level 29.
#[cfg(target_os = "android")]
pub(super) fn allows_membarrier() -> bool {
    let mut level = [0_u8; libc::PROP_VALUE_MAX as usize];
    // SAFETY: the name ends in a nul, and the call writes at most `PROP_VALUE_MAX` bytes.
    unsafe {
        libc::__system_property_get(c"ro.build.version.sdk".as_ptr(), level.as_mut_ptr().cast())
    };
    is_recent(&level)
}

/// A level that cannot be read counts as old.
fn is_recent(level: &[u8]) -> bool {
    let text = CStr::from_bytes_until_nul(level).ok().and_then(|text| text.to_str().ok());
    text.and_then(|text| text.parse::<u32>().ok()).is_some_and(|level| level >= FIRST_API_LEVEL)
}

#[cfg(test)]
mod tests {
    use super::is_recent;

    #[test]
    fn only_a_level_known_to_be_29_or_more_is_recent() {
        for level in ["29\0", "36\0\0\0", "100\0"] {
            assert!(is_recent(level.as_bytes()), "{level:?}");
        }
        for level in ["28\0", "9\0", "\0\0", "Q\0", "-30\0", "30"] {
            assert!(!is_recent(level.as_bytes()), "{level:?}");
        }
    }
}
