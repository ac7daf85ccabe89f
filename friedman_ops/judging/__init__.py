"""The one judge. Numbers and doubts become verdicts and decisions here, and every view shows those."""
