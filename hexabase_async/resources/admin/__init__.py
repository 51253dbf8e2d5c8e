"""Administration: workspaces, applications, groups, users and roles."""
