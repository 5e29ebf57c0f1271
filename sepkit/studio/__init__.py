"""`sepkit studio`: a local server and its page. A thin door, built on public names alone."""
