"""What the link carries, other than made-up packets: datagrams and files."""
