"""The nodes, and what starts and configures one."""
