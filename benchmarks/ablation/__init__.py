"""What each tuned constant and each rule is worth, judged by the figures and the verdict that a user gets."""
