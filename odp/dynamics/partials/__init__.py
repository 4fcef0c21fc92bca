"""The variational equations, and the partials that they give."""
