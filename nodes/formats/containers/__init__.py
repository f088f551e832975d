"""Binary files that hold tables or arrays. Each is read by its own library."""
