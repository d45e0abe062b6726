"""From a pilot, what studies of other sizes and with added noise could detect."""
