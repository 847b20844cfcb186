# Teams and projects of a small application. `node examples/sync/make-database.js` makes ./app.db to try it on.
app_name: Projects
connect:
  dsn: sqlite:app.db
resource_types:
  user:
    list:
      query: SELECT email FROM users
      map: { id: .email, display_name: .email }
  team:
    list:
      query: SELECT name FROM teams
      map: { id: .name, display_name: titleCase(.name) }
    static_entitlements:
      - { id: member, grantable_to: [user] }
    grants:
      # One query for all teams. `skip_if` drops the rows that belong to another team.
      - query: SELECT id, team, email FROM users WHERE id > ?<cursor> ORDER BY id LIMIT ?<limit>
        pagination: { strategy: cursor, primary_key: id, page_size: 1000 }
        map:
          - { skip_if: .team != resource.ID, principal_type: user, principal_id: .email, entitlement_id: member }
  project:
    list:
      query: SELECT DISTINCT project FROM shares
      map: { id: .project, display_name: .project }
    grants:
      # One query for each project.
      - vars: { project: resource.ID }
        query: SELECT team, level FROM shares WHERE project = ?<project>
        map:
          - principal_type: team
            principal_id: .team
            entitlement_id: .level
            expandable: { entitlement_ids: ["'team:' + .team + ':member'"] }
