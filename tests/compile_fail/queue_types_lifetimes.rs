//! A queue takes no shorter-lived values, and a value's destructor sees no local that died first.

use unlatched::Queue;

fn shorten<'a>(long: &'a Queue<&'static str>) -> &'a Queue<&'a str> { long }

struct Last<'a>(&'a String);

impl Drop for Last<'_> {
    fn drop(&mut self) {
        println!("last: {}", self.0);
    }
}

fn main() {
    let queue = Queue::new();
    let local = String::new();
    queue.push(Last(&local));
}
