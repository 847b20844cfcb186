// The playground's built-in examples. Each is a validation file with a short lesson.

import conditions from './examples/conditions.yaml'
import documents from './examples/documents.yaml'
import folders from './examples/folders.yaml'
import roles from './examples/roles.yaml'

export const EXAMPLES = [
  {
    title: '1. Relations and permissions',
    lesson:
      'The schema says what can be related, and relationships say what is. Try making `user:bob` an `owner` of the plan, and watch an assertion fail.',
    yaml: documents,
  },
  {
    title: '2. Teams, folders and bans',
    lesson:
      '`team#member` stands for a set, `parent->view` asks the parent, and `-` takes away. Ask why `user:cy` cannot view the plan.',
    yaml: folders,
  },
  {
    title: '3. Conditions and expiry',
    lesson:
      'A caveat needs context from the question. Check again with the context `{"hour": 9}`, and then with `{"hour": 23}`.',
    yaml: conditions,
  },
  {
    title: '4. Custom roles',
    lesson:
      '`&` needs both sides, so roles can be data. Let auditors deploy by adding `role:auditor#can_deploy@user:*`.',
    yaml: roles,
  },
]
