"""What the link carries, other than test packets: datagrams and files."""
